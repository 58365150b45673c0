"""Kernels go through a cut-down pipeline of numba's. Python's own run of the same code gives the values."""

import numba
import numpy as np

from ddlang.numerics import libraries
from ddlang.numerics.jit import routine
from ddlang.numerics.pipeline import KernelCompiler

compiled = numba.njit(pipeline_class=KernelCompiler, _nrt=False)


def stir(cube, places):
    total = 0.0
    for k in range(len(places)):
        plane = cube[places[k]]
        if k % 2:
            # Assigned once, in a block that does not come before every use.
            kept = plane[-1, places[k]]
        if k:
            total += kept * cube[-1, 1][k - 2] + plane.shape[1] + len(plane[0]) * plane.size
        cube[k % 2, -k, places[k]] = total + k
    return total


def test_subscripts_rows_and_lengths_are_those_of_numpy():
    ours = np.arange(40.0).reshape(2, 4, 5)
    theirs, places = ours.copy(), np.array([1, -2, 0, -1], np.int32)
    assert compiled(stir)(ours, places) == stir(theirs, places)
    assert (ours == theirs).all()


def test_a_shared_routine_is_called_and_saved_with_its_kernel(monkeypatch):
    monkeypatch.setattr(libraries, "_HEAVY", 0)

    @routine
    def square(x):
        return x * x

    def squares(count):
        total = 0
        for k in range(count):
            total += square(k)
        return total

    kernel = compiled(squares)
    assert kernel(10) == 285
    (result,) = kernel.overloads.values()
    assert sum("square_" in name for name in libraries.saved_shared_routines(result.library)) == 1
