import ctypes
import math
import signal
import sys

import numba
import numpy as np
import pytest
import scipy.special

from ddlang import ModelError
from ddlang.functions import native
from ddlang.functions.calls import Role
from ddlang.functions.registry import Registry
from ddlang.limits.deadline import OutOfTime, giving_up_when

RISING = {"monotone": "increasing"}


def value(function, *point):
    return native.call_address(function, Role.VALUE, point)[0]


def term(x, k):
    return x**k / math.gamma(k + 1)


def series(x):
    total = 0.0
    for k in range(30):
        total += term(x, k)
    return total


def test_a_loop_with_a_helper_is_compiled(declare):
    f = declare(series, domain=(0, 2), **RISING)
    assert native.runs_natively(f)
    assert value(f, 1.0) == pytest.approx(math.e, rel=1e-14)
    assert all(math.isnan(value(f, x)) for x in (-0.1, 2.1, math.inf, math.nan))
    assert native.addresses(f)[1:] == (0, 0)


@pytest.mark.parametrize("code", [scipy.special.j0, lambda x: scipy.special.j0(x), lambda x: f"{x}" and 0.5])
def test_what_numba_cannot_compile_is_called_through_python(declare, code):
    f = declare(code, lipschitz=1)
    assert not native.runs_natively(f)
    assert value(f, 2.5) == code(2.5)


def test_numpy_is_compiled_where_that_is_quick_or_asked_for(declare):
    assert native.runs_natively(declare(lambda x: np.sin(x / np.pi), lipschitz=1))
    for asked in (None, True):
        f = declare(lambda x: np.round(x), native=asked, **RISING)
        assert (value(f, 2.7), native.runs_natively(f)) == (3, bool(asked))


def test_code_that_numba_would_get_wrong_stays_in_python(declare):
    def wraps_around(x):
        factorial = 1
        for k in range(1, 26):
            factorial *= k
        return x * factorial / 1e25

    f = declare(wraps_around, **RISING)
    assert value(f, 1.0) == math.factorial(25) / 1e25


def test_compiled_code_follows_a_change_to_its_data(declare):
    table = np.array([1.0, 2.0])
    f = declare(lambda x: table[1] * x, **RISING)
    assert (value(f, 3.0), native.runs_natively(f)) == (6, True)
    table[1] = 5
    native.addresses(f)
    assert value(f, 3.0) == 15


@pytest.mark.parametrize("is_native", [True, False])
def test_several_arguments_gradients_and_bounds_go_through_buffers(declare, is_native):
    f = declare(
        lambda x, y: x - 2 * y,
        domain=(0, 10),
        derivative=lambda x, y: (1.0, -2.0),
        bounds=lambda lo, hi: (lo[0] - 2 * hi[1], hi[0] - 2 * lo[1]),
        native=is_native,
    )
    assert native.runs_natively(f) == is_native
    assert value(f, 1, 3) == -5
    assert native.call_address(f, Role.DERIVATIVE, [1, 3]) == [1, -2]
    assert native.call_address(f, Role.BOUNDS, [1, 2, 3, 4]) == [-7, -1]
    assert native.call_address(f, Role.BOUNDS, [-1, 2, 3, 99]) == [-20, -1]


def fails_in_one_spot(x):
    if x == 0.123456789:
        raise RuntimeError("no convergence")
    return math.nan if x == 0.987654321 else x + 0 / (x - 0.555555555)


@pytest.mark.parametrize("is_native", [True, False])
def test_a_failure_gives_nan_and_is_raised_later_with_its_arguments(declare, is_native, capfd):
    f = declare(fails_in_one_spot, domain=(0, 1), native=is_native, **RISING)
    assert native.runs_natively(f) == is_native
    for x, complaint in [
        (0.123456789, "raised RuntimeError: no convergence"),
        (0.555555555, "raised ZeroDivisionError"),
        (0.987654321, "returned NaN"),
    ]:
        assert math.isnan(value(f, x))
        with pytest.raises(ModelError, match=rf"f\({x}\) {complaint}"):
            native.raise_failures([f])
        assert value(f, 0.5) == 0.5
        native.raise_failures([f])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("is_called_again", [False, True])
def test_running_out_of_time_in_a_callback_does_not_outlive_the_deadline(declare, is_called_again):
    f = declare(lambda x: x, native=False, **RISING)
    with giving_up_when(lambda: True):
        assert math.isnan(value(f, 0.5))
        with pytest.raises(OutOfTime):
            native.raise_failures([f])
        assert math.isnan(value(f, 0.5))
    assert not is_called_again or value(f, 0.5) == 0.5
    native.raise_failures([f])


def test_an_overflow_inside_the_function_never_passes_for_a_huge_value(declare):
    f = declare(lambda x: math.log(1 + math.exp(x)), **RISING)
    assert math.isnan(value(f, 1e100))
    native.raise_failures([f])
    assert math.isnan(value(f, 1000.0))
    with pytest.raises(ModelError, match=r"f\(1000.0\) raised OverflowError"):
        native.raise_failures([f])


@pytest.mark.skipif(sys.platform == "win32", reason="needs the C library's raise()")
def test_ctrl_c_during_a_kernel_is_kept_and_gives_no_false_value(declare, capfd, request):
    f = declare(lambda x: x, native=False, **RISING)
    call = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_double)(native.addresses(f).value)
    send = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int)(("raise", ctypes.CDLL(None)))
    number, previous = int(signal.SIGINT), signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))

    @numba.njit(nogil=True)
    def kernel():
        before = call(1.0, 0.0)
        send(number)
        return before, call(2.0, 0.0)

    before, after = kernel()
    assert before == 1
    assert math.isnan(after)
    with pytest.raises(KeyboardInterrupt):
        native.raise_failures([f])
    assert capfd.readouterr() == ("", "")


def test_built_ins_give_nan_outside_their_domains():
    registry = Registry()
    assert native.call_address(registry.get("max"), Role.DERIVATIVE, [1, 2]) == [0, 1]
    assert math.isnan(value(registry.get("gamma"), -3.0))
    assert math.isnan(value(registry.get("log"), -1.0))
