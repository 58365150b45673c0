"""A cache in any state costs time at worst. One tiny function stands for the kernels."""

import errno
import os
import shutil
import sys
from pathlib import Path

import numba
import pytest
from numba.core.registry import cpu_target

from ddlang.files import cache
from ddlang.functions import catalog
from ddlang.functions.calls import Role
from ddlang.functions.native import compiling
from ddlang.language.reader import read_text
from ddlang.language.syntax.grammar import load_grammar
from ddlang.numerics import jit
from ddlang.system.notices import notices_to

on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs owners, links and pipes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DDLANG_CACHE", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path))
    monkeypatch.setattr(jit.Kernel, "declared", [])
    monkeypatch.setattr(jit, "_cache_of", lambda module: "kernels/test")
    cache._choose_folder.cache_clear()
    yield tmp_path / "chosen"
    cache._choose_folder.cache_clear()


def triple(x: float) -> float:
    return 3 * x


def use_kernel():
    assert jit.Kernel(triple)(2.0) == 6


def use_built_in():
    compiled = compiling.compile_built_in(catalog.standard_functions()["sqr"], Role.VALUE, "functions/test")
    assert compiled.ctypes(3.0) == 9


def use_grammar():
    load_grammar.cache_clear()
    assert read_text("var x;").variables[0].name == "x"


def notices_of(use):
    shown = []
    with notices_to(shown.append):
        use()
    return "\n".join(shown)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 3] ^= 1
    path.write_bytes(content)


def in_its_place(make):
    return lambda path: (path.unlink(), make(path))


def only_file(folder):
    (path,) = [path for path in folder.rglob("*") if path.is_file()]
    return path


DAMAGES = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "garbage": lambda path: path.write_bytes(bytes(range(256))),
    "flipped bit": flip_a_bit,
    "folder": in_its_place(lambda path: (path / "inner").mkdir(parents=True)),
}
if sys.platform != "win32":
    DAMAGES |= {"pipe": in_its_place(os.mkfifo), "loop": in_its_place(lambda path: path.symlink_to(path))}


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_kernel_is_rebuilt_once(folder, damage):
    assert notices_of(use_kernel).startswith("Compiling kernels. ")
    DAMAGES[damage](only_file(folder))
    assert "damaged" in notices_of(use_kernel)
    assert notices_of(use_kernel) == ""


@pytest.mark.parametrize("use", [use_built_in, use_grammar])
def test_built_ins_and_the_grammar_are_rebuilt_too(folder, use):
    use()
    flip_a_bit(only_file(folder))
    assert "damaged" in notices_of(use)
    assert notices_of(use) == ""


def test_a_sound_kernel_is_loaded_and_not_compiled(folder):
    use_kernel()
    assert sum(jit.Kernel(triple).load().stats.cache_hits.values()) == 1


def test_a_sound_file_under_another_name_is_refused(folder):
    cache.write_cached("one", b"code")
    shutil.copy(folder / "one", folder / "other")
    assert (cache.read_cached("one"), cache.read_cached("other")) == (b"code", None)


def refuse(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_an_unreadable_file_is_rebuilt(folder, monkeypatch):
    use_kernel()
    # Root may read any file, so chmod would not do.
    monkeypatch.setattr(Path, "read_bytes", refuse(errno.EACCES))
    assert "damaged" in notices_of(use_kernel)


def test_a_full_disk_does_not_stop_the_run(folder, monkeypatch):
    monkeypatch.setattr(Path, "replace", refuse(errno.ENOSPC))
    assert os.strerror(errno.ENOSPC) in notices_of(use_kernel)
    assert not any(path.is_file() for path in folder.rglob("*"))


def test_a_file_in_place_of_a_folder_is_replaced(folder):
    folder.mkdir()
    (folder / "kernels").write_text("not a folder")
    use_kernel()
    assert notices_of(use_kernel) == ""


def test_code_for_another_processor_is_kept_and_not_run(folder, monkeypatch):
    with monkeypatch.context() as elsewhere:
        codegen = type(cpu_target.target_context.codegen())
        elsewhere.setattr(codegen, "magic_tuple", lambda self: ("other", "processor", ""))
        use_kernel()
    assert "another processor" in notices_of(use_kernel)
    assert len(list(folder.rglob("*.nbc"))) == 2


def test_another_numba_is_not_taken_for_another_processor(folder, monkeypatch):
    use_kernel()
    monkeypatch.setattr(numba, "__version__", "0.0")
    assert notices_of(use_kernel).startswith("Compiling kernels. ")


def test_the_command_says_why_it_ignores_a_cache(folder, command, write):
    folder.write_text("mine")
    load_grammar.cache_clear()
    done = command("check", write("m.ddm", "var x in [0, 1]; minimize x;"))
    assert (
        done.stderr == f"Ignoring the cache {folder}: it is not a folder. Using {folder.parent / 'ddlang'}.\n"
    )
    assert (done.exit_code, folder.read_text()) == (0, "mine")


@on_posix
def test_another_users_cache_is_ignored(folder, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert f"Ignoring the cache {folder}: it belongs to another user." in notices_of(use_kernel)
    assert not any(folder.iterdir())
