"""Keep a few of the tree's last LP points, from which an open run tells what holds its gap."""

from __future__ import annotations

import numpy as np

from ddlang.search.core.engine import LpSample
from ddlang.search.relaxation.linear import Relaxation
from ddlang.search.relaxation.protocols import LpNode

#: A sample is taken once the run's work has grown by this factor since the last.
_SPACING = 1.05


def sample(relaxation: Relaxation, node: LpNode) -> None:
    """For a node that has just been bounded. It charges no work, so the search is the same without it."""
    context, point = relaxation.context, node.point
    samples, work = context.lp_samples, context.clock.work
    if (
        (samples and work < _SPACING * samples[-1].work)
        or point is None
        or node.bound >= context.incumbent.target
    ):
        return
    envelopes, rows = relaxation.envelopes, relaxation.own_rows
    # Each row of an envelope starts with its node's own coefficient.
    lines = np.arange(envelopes.first_rows[0], envelopes.first_rows[-1])
    owners = np.repeat(np.arange(len(envelopes.nodes)), np.diff(envelopes.first_rows))
    pulls = np.bincount(owners, point.duals[lines] * rows.values[rows.starts[lines]], len(envelopes.nodes))
    samples.append(
        LpSample(
            work, node.bound, point.values, envelopes.nodes, envelopes.locks,
            point.reduced_costs[envelopes.nodes] + pulls, relaxation.fractional(point.values),
        )
    )  # fmt: skip
