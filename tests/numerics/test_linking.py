"""Code that numba compiles later, such as a black box, must not bind to a kernel's own copy of a routine."""

import numba

from ddlang.numerics.intervals import divide
from ddlang.numerics.jit import routine
from ddlang.numerics.pipeline import KernelCompiler


def test_a_routine_that_lost_an_argument_in_a_kernel_keeps_it_elsewhere():
    @routine
    def ratios(unused, a, b):
        return divide(a, a, b, b)[0] + divide(b, b, a, a)[0] + divide(a, b, a, b)[0] + divide(a, b, b, b)[0]

    def thrice(unused, a, b):
        return ratios(unused, a, b) + ratios(unused, 2 * a, 2 * b) + ratios(unused, 4 * a, 4 * b)

    for compiler in (numba.njit(pipeline_class=KernelCompiler), numba.njit):
        assert abs(compiler(thrice)(9.0, 1.0, 4.0) - 3 * (0.25 + 4 + 0.25 + 0.25)) < 1e-12
