"""The second compiling process ends with the first, however that ends."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from runtime.cases import is_gone, wait_until

# Python runs this at its start, in both processes. The second one then sleeps in place of compiling.
SLOW_KERNELS = """
import os, pathlib, sys, time, types

def compile_from_the_back():
    pathlib.Path("pid.new").write_text(str(os.getpid()))
    os.rename("pid.new", "pid")
    time.sleep(600)

kernels = types.SimpleNamespace(compile_from_the_back=compile_from_the_back)
sys.modules["ddlang.runtime.state.kernels"] = kernels
"""
WITHOUT_LINUX = "import ddlang.system.processes\nddlang.processes.die_with_parent = lambda: None\n"
FIRST = """
import time
from ddlang.runtime.state.second_compiler import second_compiler
with second_compiler():
    time.sleep(600)
"""


@pytest.mark.skipif(os.name != "posix", reason="signals")
@pytest.mark.parametrize(
    ("end", "system"), [("SIGTERM", ""), ("SIGHUP", ""), ("SIGKILL", ""), ("SIGKILL", WITHOUT_LINUX)]
)
def test_it_ends_with_its_parent(write, end, system):
    write("sitecustomize.py", SLOW_KERNELS + system)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), *sys.path])}
    first = subprocess.Popen(
        [sys.executable, "-c", FIRST],
        env=environment,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    try:
        wait_until(Path("pid").exists)
        second = int(Path("pid").read_text())
        assert not is_gone(second)
    finally:
        first.send_signal(getattr(signal, end))
        first.wait()
    wait_until(lambda: is_gone(second))
