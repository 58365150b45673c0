"""Dynamic load balancing: who hands subproblems to whom."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ddlang.runtime.parallel.member import Member

#: A worker lags if its best bound is above a donor's by this share of the donor's gap.
_LAG = 0.3
#: A subproblem that moves loses its warm start, which costs about a node. So a gift is held to this share
#: of the nodes that the donor has searched: in all for an idle worker, and since its last gift otherwise.
_SHARE_OF_NODES = 0.02
_GIFT_FOR_IDLE, _LARGEST_GIFT = 256, 100_000
#: Without a point, this share of the bound's size stands for the gap.
_ASSUMED_GAP = 0.1


def plan_gifts(donor: Member, members: Sequence[Member], target: float, now: float) -> dict[str, int]:
    """By engine, how many subproblems the donor should hand over now. Its `promises` then say to whom.

    A worker with nothing open is served at once. One that has only poor subproblems is served when that
    is cheap, which keeps the search close to best first.
    """
    sizes: dict[str, int] = {}
    # Work between two gifts makes sure that subproblems are not passed round for ever.
    if not (donor.has_worked and donor.has_work):
        return sizes
    for name, (bound, open_count, nodes, _) in donor.standings.items():
        if open_count < 2:
            continue
        served = {other.promises.get(name) for other in members}
        others = [other for other in members if other is not donor and other not in served]
        idle = [other for other in others if other.standings[name].open_count == 0]
        if idle:
            recipient = min(idle, key=lambda other: other.has_work)
            size = max(_GIFT_FOR_IDLE, int(_SHARE_OF_NODES * nodes))
        elif others and now >= donor.rested_at:
            recipient = max(others, key=lambda other: other.standings[name].bound)
            gap = target - bound if target < math.inf else _ASSUMED_GAP * (1 + abs(bound))
            is_lagging = recipient.standings[name].bound > bound + _LAG * gap
            size = int(_SHARE_OF_NODES * (nodes - donor.nodes_at_gift.get(name, 0))) if is_lagging else 0
        else:
            continue
        if size:
            donor.promises[name], donor.nodes_at_gift[name] = recipient, nodes
            sizes[name] = min(size, open_count // 2, _LARGEST_GIFT)
    return sizes
