"""The search asks a bounder what a node is. Only the compiler and the numerics know the tape's operations."""

import ast
from pathlib import Path

import ddlang

PACKAGE = Path(ddlang.__file__).parent
OPCODES = {"VARIABLE", "CONSTANT", "LINEAR", "PRODUCT", "QUOTIENT", "POWER", "UNARY", "CALL", "SAME"}


def looks_at_an_opcode(node):
    match node:
        case ast.ImportFrom(module="ddlang.numerics.tape", names=names):
            return any(alias.name in OPCODES for alias in names)
        case ast.Attribute(attr="operation") | ast.Subscript(slice=ast.Constant(value="operation")):
            return True
    return False


def places_in(path):
    return [
        f"{path}:{node.lineno}" for node in ast.walk(ast.parse(path.read_text())) if looks_at_an_opcode(node)
    ]


def test_no_file_of_the_search_or_the_diagrams_looks_at_an_opcode():
    paths = [path for folder in ("search", "diagrams") for path in (PACKAGE / folder).rglob("*.py")]
    assert [place for path in paths for place in places_in(path)] == []
    assert places_in(PACKAGE / "compiler" / "bounders" / "bounder.py")
