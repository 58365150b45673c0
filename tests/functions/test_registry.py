import pickle
import subprocess
import sys
import types
from pathlib import Path

import pytest

import ddlang
from ddlang import ModelError
from ddlang.functions.registry import Registry

DOUBLE = """\
from ddlang import function

@function(monotone="increasing")
def double(x):
    "Twice x."
    return 2 * helper(x)

def helper(x):
    return x
"""
FALSE = DOUBLE.replace("increasing", "decreasing")


def run_python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


def test_loading_imports_no_heavy_library():
    code = (
        "import sys; from ddlang.functions.registry import Registry; Registry().names(); print(*sys.modules)"
    )
    heavy = {"numba", "numpy", "scipy", "sympy", "mpmath", "ddlang.stdlib.special"}
    assert not heavy & set(run_python(code).stdout.split())


@pytest.mark.parametrize("use", ['use "mine.py";', ""], ids=["in a file", "in the program"])
def test_a_forgotten_decorator_is_named(write, monkeypatch, use):
    write("mine.py", DOUBLE)
    if not use:
        main = types.ModuleType("__main__")
        exec(compile(DOUBLE, "mine.py", "exec"), vars(main))
        monkeypatch.setitem(sys.modules, "__main__", main)
    with pytest.raises(ModelError, match=r"helper is defined at mine\.py:8:1.*@ddlang\.function"):
        ddlang.parse(f"{use} var x; minimize helper(x);")


@pytest.mark.parametrize("use", ['use "mine.py";', ""], ids=["in a file", "in the program"])
def test_a_false_declaration_is_reported_once(write, use):
    write("mine.py", FALSE)
    if not use:
        exec(FALSE, {"__name__": "mine"})
    with pytest.raises(ModelError, match="declared decreasing") as refusal:
        ddlang.parse(f"{use} var x; let a = double(x); minimize double(a); subject to double(x) <= 1;")
    assert len(refusal.value.errors) == 1


def test_a_used_file_serves_its_own_model_only(write):
    registry = Registry()
    registry.load_python(write("mine.py", DOUBLE))
    registry.load_python("./mine.py")
    assert registry.get("double").evaluate(4) == 8
    assert not registry.get("double").built_in
    assert "double" in registry.names()
    assert Registry().get("double") is None


def test_a_function_of_the_running_program_can_be_parsed_and_redeclared(declare):
    declare(lambda x: x, monotone="increasing")
    assert declare(lambda x: -x, monotone="decreasing").evaluate(1) == -1
    ddlang.parse("var x in [0, 1]; minimize f(x);")


def test_a_used_file_can_import_its_neighbours_and_print(write, capsys, monkeypatch):
    write("neighbour_of_mine.py", DOUBLE)
    monkeypatch.delitem(sys.modules, "neighbour_of_mine", raising=False)
    for _ in range(2):
        registry = Registry()
        registry.load_python(write("mine.py", "import neighbour_of_mine\nprint('hello')"))
        assert registry.get("double").evaluate(1) == 2
    assert capsys.readouterr() == ("", "hello\nhello\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_reads_the_same_in_any_usual_encoding(write, encoding):
    Path("mine.py").write_bytes(
        DOUBLE.replace("Twice", "Zweimal größer:").replace("\n", "\r\n").encode(encoding)
    )
    (double,) = Registry().load_python("mine.py")
    assert (double.summary, double.evaluate(4)) == ("Zweimal größer: x.", 8)


@pytest.mark.parametrize(
    ("text", "line", "complaint"),
    [
        ("x = 1\ndef f(:\n", 2, "not valid Python"),
        ("\nimport no_such_module_here", 2, "ModuleNotFoundError"),
        ("import sys\nsys.exit(3)", 2, "SystemExit"),
        (FALSE, 3, "declared decreasing"),
        (DOUBLE.replace("return x", "return y"), 9, "NameError"),
        (DOUBLE.replace("double", "exp"), 3, "as a built-in"),
        (DOUBLE.replace("monotone", "monotonic"), 3, "monotonic"),
    ],
)
def test_a_bad_file_is_an_error_at_its_own_line(write, text, line, complaint):
    with pytest.raises(ModelError, match=complaint) as caught:
        Registry().load_python(write("mine.py", text))
    assert str(caught.value.position).startswith(f"mine.py:{line}:")


def test_two_files_cannot_declare_one_name_and_a_missing_file_is_named(write):
    registry = Registry()
    registry.load_python(write("one.py", DOUBLE))
    with pytest.raises(ModelError, match=r"already declared at one\.py:3"):
        registry.load_python(write("two.py", DOUBLE))
    with pytest.raises(ModelError, match=r"three\.py"):
        registry.load_python("three.py")


def test_files_dropped_into_stdlib_and_entry_points_need_no_other_edit(write):
    Path("extra").mkdir()
    write("extra/dropped.py", DOUBLE)
    write("extra/dropped.ddm", "def triple(x) = 3*x;")
    Path("plugin-1.0.dist-info").mkdir()
    write("plugin-1.0.dist-info/METADATA", "Name: plugin\nVersion: 1.0\n")
    write(
        "plugin-1.0.dist-info/entry_points.txt", "[ddlang.functions]\nbad = missing_module\ngood = plugin\n"
    )
    write("plugin.py", DOUBLE.replace("double", "twice"))
    done = run_python(
        "import ddlang, ddlang.stdlib; from ddlang.cli.main import main\n"
        "ddlang.stdlib.__path__.append('extra')\n"
        "ddlang.parse('var x; minimize double(x) + triple(x) + twice(x);')\n"
        "main(['functions'])"
    )
    assert {"double(x)", "triple(x)", "twice(x)"} <= set(done.stdout.split())
    assert "bad = missing_module did not load" in done.stderr


def test_a_built_in_is_pickled_by_name():
    gamma = Registry().get("gamma")
    assert pickle.loads(pickle.dumps(gamma)) is gamma


def test_the_command_lists_domains_and_facts(command):
    listing = command("functions").stdout
    assert all(f"\n{name}(" in f"\n{listing}" for name in Registry().names())
    assert "for x in (-1, 1): increasing; concave to 0, then convex" in listing
    assert "(0, inf): increasing, concave, tends to -inf at 0" in command("functions", "log").stdout


def test_the_command_shows_and_checks_a_file(command, write):
    assert "Twice x." in command("functions", write("good.py", DOUBLE)).stdout
    result = command("functions", "--check", write("both.py", FALSE + DOUBLE.replace("double", "twice")))
    assert result.exit_code == 1
    assert "both.py:3:1: error: double is declared decreasing" in result.stdout
    assert "twice: no counterexample found; compiled" in result.stdout
    assert command("functions", "--check", "good.py").exit_code == 0


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["tanhh"], "Did you mean tanh?"),
        (["--check", "missing.py"], "missing.py"),
        (["--check", "empty.py"], "declares no function"),
        (["--check", "model.ddm"], "not a Python file"),
    ],
)
def test_the_command_explains_bad_usage(command, write, words, complaint):
    write("empty.py", "")
    result = command("functions", *words)
    assert result.exit_code == 2
    assert complaint in result.stderr
