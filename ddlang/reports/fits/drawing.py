"""A fit as a figure: the data and the curves above, and the residuals below."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ddlang.reports.fits.pictures import Curves, Distribution, Picture, Regression, Survival
from ddlang.reports.fits.template import Array

_DATA, _FIT, _NEAR, _BARS = "#1f6fb2", "#d9730d", "#f0b27a", "#b9d5ee"
_MOST_DOTS, _FEWEST_BINS, _MOST_BINS = 2000, 8, 60
#: Beyond this, the arithmetic of an axis overflows.
_LARGEST_VALUE = 1e150
#: A histogram leaves out values that are this many times the middle half's width away from it.
_OUTLYING = 6.0
#: Positive data get a logarithmic axis if they span this factor, and half lie in this share of the axis.
_WIDE_SPAN, _CROWDED = 100.0, 0.05


@np.errstate(all="ignore")
def draw(figure: Figure, picture: Picture) -> str:
    """It returns the caption."""
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1.2))
    if isinstance(picture, Regression):
        caption = _draw_regression(above, below, picture)
    elif isinstance(picture, Distribution):
        caption = _draw_distribution(above, below, picture)
    else:
        caption = _draw_survival(above, below, picture)
    below.axhline(0, color=_FIT, linewidth=1)
    above.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    for axes in (above, below):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e8eb")
        axes.set_axisbelow(True)
    figure.align_ylabels()
    return caption


def _drawable(values: Array) -> Array:
    return np.where(np.abs(values) < _LARGEST_VALUE, values, math.nan)


def _dots(axes: Axes, x: Array, y: Array, **style: Any) -> None:
    shown = np.random.default_rng(0).permutation(len(x))[:_MOST_DOTS]
    size, alpha = (4, 0.85) if len(x) < 150 else (3, 0.6) if len(x) < 600 else (2, 0.4)
    style = {"color": _DATA, "ms": size, "alpha": alpha, **style}
    axes.plot(_drawable(x[shown]), _drawable(y[shown]), "o", markeredgewidth=0, **style)


def _curves(axes: Axes, curves: Curves, label: str, **style: Any) -> None:
    """A pole of a curve must not flatten the data."""
    lower, upper = axes.get_ylim()
    room = 0.5 * (upper - lower)
    for k, y in enumerate(curves.y[1:]):
        name = None if k else "fits at the ends of the ranges"
        axes.plot(curves.x, _drawable(y), color=_NEAR, linewidth=0.7, alpha=0.8, zorder=1.5, label=name)
    axes.plot(curves.x, _drawable(curves.y[0]), color=_FIT, linewidth=1.8, label=label, **style)
    drawn = axes.get_ylim()
    axes.set_ylim(max(drawn[0], lower - room), min(drawn[1], upper + room))


def _draw_regression(above: Axes, below: Axes, picture: Regression) -> str:
    x, observed, fitted, curves = picture
    count = len(fitted)
    caption = f"{count:,} observations" + f", of which {_MOST_DOTS:,} are drawn" * (count > _MOST_DOTS)
    order = np.arange(1.0, count + 1)
    if observed is None:
        above.stairs(
            _drawable(np.sort(fitted)),
            np.append(order, count + 1) - 0.5,
            color=_DATA,
            label="in order of size",
        )
        _dots(below, order, fitted)
        above.set_ylabel("residual")
        below.set(xlabel="observation", ylabel="residual")
        return f"The residuals of {caption}."
    y = observed.values
    is_two_valued = len(np.unique(y)) == 2
    if x is not None:
        across, name = x.values, x.name or "predictor"
        if (
            across.min() > 0
            and across.max() > _WIDE_SPAN * across.min()
            and np.median(across) < _CROWDED * across.max()
        ):
            above.set_xscale("log")
    elif (
        np.abs(np.diff(fitted)).mean() < 0.4 * np.abs(fitted - fitted.mean()).mean() and _turns(fitted) < 0.1
    ):
        across, name, curves = order, "observation", Curves(order, fitted[None])
    else:
        across, name = fitted, "fitted value"
        ends = np.array([np.nanmin(fitted), np.nanmax(fitted)])
        curves = Curves(ends, ends[None])
        caption += ", against their fitted values, as no single column orders them"
    _dots(above, across, y, label="data")
    if is_two_valued:
        bins = np.array_split(np.argsort(across), max(1, min(20, round(math.sqrt(count) / 1.5))))
        across, y, fitted = (np.array([values[k].mean() for k in bins]) for values in (across, y, fitted))
        _dots(above, across, y, color="#2f3740", ms=5, label="means of groups")
        caption += ". The residuals are those of the groups"
    if curves is not None:
        _curves(above, curves, "fit")
    _dots(below, across, y - fitted, **({"color": "#2f3740", "ms": 5} if is_two_valued else {}))
    above.set_ylabel(observed.name or "observed")
    below.set(xlabel=name, ylabel="data \N{MINUS SIGN} fit")
    return f"{caption}."


def _turns(values: Array) -> float:
    """The share of steps at which a sequence changes its direction."""
    return float(np.mean(np.diff(values)[1:] * np.diff(values)[:-1] < 0))


def _edges(picture: Distribution) -> Array:
    y = picture.sample.values
    low, high = np.quantile(y, [0.25, 0.75])
    reach = _OUTLYING * (high - low) or math.inf
    kept = y[(y >= low - reach) & (y <= high + reach)]
    count = int(np.clip(2.5 * len(y) ** 0.4, _FEWEST_BINS, _MOST_BINS))
    if picture.is_discrete:
        return np.arange(kept.min() - 0.5, kept.max() + 1, max(1, math.ceil(np.ptp(kept) / _MOST_BINS)))
    # A bin of rounded data holds a whole number of its steps, or the bars would alternate.
    step = np.diff(np.unique(kept)).min(initial=np.ptp(kept) / 2 or 1.0)
    width = step * max(1, round(np.ptp(kept) / count / step))
    return np.asarray(kept.min() - step / 2 + width * np.arange(math.ceil((np.ptp(kept) + step) / width) + 1))


def _draw_distribution(above: Axes, below: Axes, picture: Distribution) -> str:
    (y, name), edges, cumulative = picture.sample, _edges(picture), picture.cumulative
    counts = np.histogram(y, edges)[0]
    if picture.is_discrete:
        below_edges = np.append(0.0, cumulative.y)[np.searchsorted(cumulative.x, edges)]
    else:
        below_edges = np.interp(edges, *cumulative)
    expected, widths = len(y) * np.diff(below_edges), np.diff(edges)
    bars: dict[str, Any] = {
        "width": widths,
        "align": "edge",
        "edgecolor": "white",
        "linewidth": 0.6,
    }
    above.bar(edges[:-1], counts / len(y) / widths, label="data", color=_BARS, **bars)
    if picture.is_discrete:
        _curves(above, picture.curves, "fitted chances", marker="o", ms=4)
    else:
        _curves(above, picture.curves, "fitted density")
    # Far out, one observation would dwarf all the other residuals.
    below.bar(edges[:-1], (counts - expected) / np.sqrt(np.maximum(expected, 1.0)), color=_DATA, **bars)
    margin = 0.04 * np.ptp(edges)
    above.set(
        xlim=(edges[0] - margin, edges[-1] + margin), ylabel="chance" if picture.is_discrete else "density"
    )
    above.set_ylim(bottom=0)
    below.set(xlabel=name or "value", ylabel="residual")
    outside = len(y) - counts.sum()
    return (
        f"{len(y):,} observations{f', of which {outside:,} lie outside the picture' * bool(outside)}. "
        "A residual is a bin's count less the expected one, in standard deviations."
    )


def _draw_survival(above: Axes, below: Axes, picture: Survival) -> str:
    (y, name), has_ended, curves = picture
    times, places = np.unique(y, return_inverse=True)
    at_risk = len(y) - np.append(0, np.cumsum(np.bincount(places))[:-1])
    lasting = np.cumprod(1 - np.bincount(places, has_ended) / at_risk)
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_DOTS).astype(int))
    times, lasting = times[shown], lasting[shown]
    above.step(
        times, lasting, where="post", color=_DATA, label="data, after Kaplan and Meier", zorder=3, linewidth=1
    )
    _curves(above, curves, "fit")
    below.step(
        times, lasting - np.interp(times, curves.x, curves.y[0]), where="post", color=_DATA, linewidth=1
    )
    above.set_ylabel("chance to last")
    below.set(xlabel=name or "lifetime", ylabel="data \N{MINUS SIGN} fit")
    return f"{len(y):,} lifetimes, of which {len(y) - int(has_ended.sum()):,} were cut short."
