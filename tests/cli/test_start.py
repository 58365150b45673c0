"""Starting the command: what it imports, and what an installation holds."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import ddlang

ROOT = Path(__file__).parents[2]


def libraries_imported_by(*words):
    command = [sys.executable, "-X", "importtime", "-m", "ddlang", *words]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["-v"]])
def test_help_imports_no_heavy_library(words):
    libraries = libraries_imported_by(*words)
    assert "click" in libraries
    assert not libraries & {"lark", "matplotlib", "mpmath", "numba", "numpy", "rich", "scipy", "sympy"}


def test_verify_needs_no_solver(write, product_model):
    libraries = libraries_imported_by("verify", product_model, write("r.json", '{"solution":{"x":2,"y":2}}'))
    assert "mpmath" in libraries
    assert not libraries & {"highspy", "numba", "sympy"}


@pytest.mark.parametrize(
    "name", ["run", "check", "explain", "diagram", "verify", "convert", "functions", "bench", "lsp"]
)
def test_each_command_is_listed_and_has_help(command, name):
    assert f"\n  {name} " in command("--help").stdout
    assert command(name, "--help").stdout.startswith(f"Usage: ddlang {name}")


def test_version(command):
    assert command("-v").stdout == f"ddlang {ddlang.__version__}\n"


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    expected = set()
    for folder, home in {"ddlang": "ddlang", "grammar": "ddlang/grammar", "stdlib": "ddlang/stdlib"}.items():
        copy = shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", ".*")
        )
        expected |= {f"{home}/{path.relative_to(copy).as_posix()}" for path in copy.rglob("*.*")}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--no-isolation"], cwd=tmp_path, check=True)
    with zipfile.ZipFile(tmp_path / "dist" / f"ddlang-{ddlang.__version__}-py3-none-any.whl") as wheel:
        assert {name for name in wheel.namelist() if name.startswith("ddlang/")} == expected
