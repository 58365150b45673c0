"""The one place where HiGHS is set up and handed a model."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from ddlang.numerics.jit import Floats

STATUS = highspy.HighsModelStatus
_ROWWISE, _MINIMIZE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)


def make_highs(*, with_callbacks: bool = False, **settings: Any) -> Any:
    highs: Any = (highspy.Highs if with_callbacks else highspy._core._Highs)()
    for name, value in {"output_flag": False, **settings}.items():
        highs.setOptionValue(name, value)
    return highs


def pass_model(
    highs: Any, cost: Floats, ranges: Any, sides: Any, rows: tuple[Any, Any, Floats], is_whole: Any = None
) -> bool:
    """False if HiGHS refuses it. `ranges` and `sides` are lower and upper ends, and `rows` are compressed."""
    starts, columns, values = rows
    status = highs.passModel(
        len(cost), len(starts) - 1, len(values), _ROWWISE, _MINIMIZE, 0.0, cost,
        *map(np.ascontiguousarray, (*ranges, *sides)), np.asarray(starts, np.int32),
        np.asarray(columns, np.int32), values,
        np.asarray(np.zeros(len(cost)) if is_whole is None else is_whole, np.int32),
    )  # fmt: skip
    return bool(status != highspy.HighsStatus.kError)


def run_within(highs: Any, seconds: float) -> int:
    """It returns the number of pivots."""
    # HiGHS counts its limit over all runs of one object.
    highs.setOptionValue("time_limit", highs.getRunTime() + max(0.01, seconds))
    highs.run()
    status, pivots = highs.getInfoValue("simplex_iteration_count")
    # After a failed run the count is whatever was in memory.
    return max(0, int(pivots)) if status == highspy.HighsStatus.kOk else 0
