"""Small model files for the tests, and ways to look at what was read from them."""

import struct
from pathlib import Path

from ddlang.model.exact import evaluate

FILES = Path(__file__).parent / "files"
TANK = (FILES / "tank.nl").read_text()
PIPES = (FILES / "pipes.gms").read_text()
BLEND_LP = (FILES / "blend.lp").read_text()
BLEND_MPS = (FILES / "blend.mps").read_text()


def nl_objective(expression, *, functions=(), defined=0, before=""):
    """A .nl file that minimizes an expression in two free variables. Commas separate its lines."""
    header = f"g3 1 1 0,2 0 1 0 0,0 1,0 0,0 2 0,0 {len(functions)} 0 1,0 0 0 0 0,0 0,0 0,{defined} 0 0 0 0,"
    imports = "".join(f"F{index} 1 -1 {name}\n" for index, name in enumerate(functions))
    return f"{header}{imports}{before}O0 0\n{expression}\nb\n3\n3\n".replace(",", "\n")


def gms_program(expression="x", *, before="", after="", solve="using nlp minimizing z"):
    """A program whose first row has the expression, in free variables x and y, as its left side."""
    return (
        f"Variables x, y, z; Equation e; {before}\ne.. {expression} =e= z;\n"
        f"{after}\nModel m /all/;\nSolve m {solve};\n"
    )


#: The fields after each letter: i an int, h a short, d a double, s a name.
_LAYOUTS = {
    "F": "iiis",
    "S": "iis",
    "V": "iii",
    "O": "ii",
    "J": "ii",
    "G": "ii",
    "f": "ii",
    "n": "d",
    "s": "h",
}


def binary_nl(text, order="<"):
    """The binary form of a text .nl file."""
    lines = [line.partition("#")[0].split() for line in text.splitlines()]
    lines[5][2] = {"<": "1", ">": "2"}[order]
    data = ("b" + "\n".join(map(" ".join, lines[:10]))[1:] + "\n").encode()
    segment = ""
    for first, *others in lines[10:]:
        if first[0].isalpha():
            segment = letter = first[0]
            fields, layout = [first[1:], *others] if first[1:] else [], _LAYOUTS.get(letter, "i")
        elif segment in "br":
            letter, fields, layout = first, others, "dd"
        else:
            letter, fields, layout = "", [first, *others], "ii" if segment == "S" else "id"
        data += letter.encode()
        for field, code in zip(fields, layout, strict=False):
            if code == "s":
                data += struct.pack(f"{order}i", len(field)) + field.encode()
            else:
                data += struct.pack(order + code, float(field) if code == "d" else int(field))
    return data


def bounds(variable):
    return tuple(bound and evaluate(bound) for bound in (variable.lower, variable.upper))


def numbers_at(problem, point):
    """All that a problem says at one point, without its names."""
    return {
        "variables": [(*bounds(v), v.integer, v.start) for v in problem.variables],
        "rows": [_excess(row, point) for row in problem.rows],
        "objective": (problem.maximize, problem.objective and _rounded(evaluate(problem.objective, point))),
    }


def _excess(row, point):
    left, right = (_rounded(evaluate(side, point)) for side in (row.left, row.right))
    return ("<=", right, left) if row.relation == ">=" else (row.relation, left, right)


def _rounded(value):
    return float(f"{float(value):.13g}")
