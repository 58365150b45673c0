"""What presolve records beside a draft. None of it is searched, so none of it can rule a point out."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from ddlang.compiler.ir.circuit import Circuit
from ddlang.compiler.ir.nodes import Affine, Node


class Removal(Enum):
    """Why a variable has left the draft."""

    DECLARED = auto()
    INFERRED = auto()
    DOMINATED = auto()
    DEFINED = auto()
    #: The helper of a condition, in a choice that has become a piecewise function.
    CONDITION = auto()


class Recovery(NamedTuple):
    """A removed variable is `value`, over any `divisor`. Where that is 0, so is the variable."""

    variable: int
    removal: Removal
    value: Affine
    #: The typed row that it satisfies.
    row: int | None = None
    divisor: Affine | None = None


class Frame(NamedTuple):
    """One round's recoveries, in the variables that the round has left."""

    circuit: Circuit
    recoveries: list[Recovery]


class Premise(NamedTuple):
    """A range that a step relied on. It holds at every feasible point, but need not at the others."""

    node: Node
    lower: float
    upper: float
    #: The one typed row whose new form needs it, if no other does.
    row: int | None = None


class Move(NamedTuple):
    """Each point has a twin within this range that is no worse: whole periods away, or else at its end."""

    variable: int
    lower: float
    upper: float
    period: float = 0.0


@dataclass
class History:
    #: The postsolve stack. The last frame is undone first.
    frames: list[Frame] = field(default_factory=list)
    premises: list[Premise] = field(default_factory=list)
    moves: list[Move] = field(default_factory=list)
    #: Sets of binaries for which a step relied on exactly one being 1.
    choices: list[list[int]] = field(default_factory=list)
    #: The names of the steps that changed anything, in order.
    steps: list[str] = field(default_factory=list)

    def continued(self, circuit: Circuit) -> History:
        """A copy, with an empty frame for a new round."""
        frames = [*self.frames, Frame(circuit, [])]
        return History(frames, [*self.premises], [*self.moves], [*self.choices], [*self.steps])

    @property
    def recoveries(self) -> list[Recovery]:
        return [recovery for frame in self.frames for recovery in frame.recoveries]
