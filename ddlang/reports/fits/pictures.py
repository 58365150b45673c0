"""What is drawn of a fit. Each curve is a row: the solution's first, and then those at the ranges' ends."""

from __future__ import annotations

from typing import NamedTuple

from ddlang.reports.fits.template import Array, Axis


class Curves(NamedTuple):
    x: Array
    y: Array


class Regression(NamedTuple):
    """Without `x`, no single column orders the data. Without `observed`, `fitted` has the residuals."""

    x: Axis | None
    observed: Axis | None
    fitted: Array
    curves: Curves | None


class Distribution(NamedTuple):
    """The curves are densities, or the chances of whole values."""

    sample: Axis
    curves: Curves
    is_discrete: bool
    #: The distribution function of the solution.
    cumulative: Curves


class Survival(NamedTuple):
    """Lifetimes, of which some were cut short. The curves are the chances to last."""

    sample: Axis
    has_ended: Array
    curves: Curves


Picture = Regression | Distribution | Survival
