"""Each platform is asked only for what has a wheel there."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))
DARWIN = "Darwin Kernel Version {}.6.0: Mon Jul 29 21:14:30 PDT 2024; root:xnu"


@pytest.mark.parametrize(
    ("system", "machine", "version", "numba", "has_unopy"),
    [
        ("linux", "x86_64", "#1 SMP Debian 6.1.55-1", "0.68.1", True),
        ("linux", "aarch64", "#23-Ubuntu SMP", "0.68.1", True),
        ("win32", "AMD64", "10.0.22631", "0.68.1", True),
        ("win32", "ARM64", "10.0.22631", "0.68.1", False),
        *[("darwin", "arm64", DARWIN.format(kernel), "0.68.1", kernel >= 24) for kernel in range(21, 26)],
        *[("darwin", "x86_64", DARWIN.format(kernel), "0.62.1", kernel >= 24) for kernel in (19, 20, 24)],
    ],
)
def test_the_markers_choose_wheels_that_exist(system, machine, version, numba, has_unopy):
    platform = {"sys_platform": system, "platform_machine": machine, "platform_version": version}
    requirements = map(Requirement, PROJECT["project"]["dependencies"])
    needed = [one for one in requirements if one.marker is None or one.marker.evaluate(platform)]
    assert [numba in one.specifier for one in needed if one.name == "numba"] == [True]
    assert any(one.name == "unopy" for one in needed) == has_unopy
