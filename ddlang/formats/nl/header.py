"""The ten lines of counts that open a .nl file, which are text in the binary form too."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ddlang.errors import Position
from ddlang.formats.nl.fields import TextFields

HEADER_LINES = 10
COMPLEMENTARITY_HINT = "Write each pair as a product that is 0, or with a binary variable."
LOGIC_HINT = "Write the logic with binary variables."

_MOST_OPTIONS = 9
#: This value of the second option means that a tolerance follows the options.
_HAS_TOLERANCE = 3
_UNKNOWN_ARITHMETIC, _LITTLE_ENDIAN, _BIG_ENDIAN = range(3)


class Groups(NamedTuple):
    """A number for each group of nonlinear variables: those in both places, in rows and in the objective."""

    both: int
    rows: int
    objective: int


@dataclass(frozen=True)
class Header:
    #: The writer's own settings, which a .sol file repeats.
    options: tuple[int, ...]
    tolerance: float | None
    variables: int
    rows: int
    objectives: int
    nonlinear_rows: int
    #: The index at which each group ends, and how many of its last variables are integers.
    group_ends: Groups
    group_integers: Groups
    #: The last variables of all are these, in this order.
    linear_binaries: int
    linear_integers: int
    functions: int
    big_endian: bool
    row_entries: int
    objective_entries: int
    defined_variables: int
    has_comments: bool
    #: Where the sizes are declared.
    position: Position


def read_header(fields: TextFields) -> Header:
    options, tolerance = _read_options(fields)

    variables, rows, objectives, _, _, logical_rows = _counts(fields, 3, 6)
    position = fields.position()
    if logical_rows:
        raise fields.error("logical constraints are not supported", LOGIC_HINT)
    if objectives > 1:
        hint = "Leave one active; in AMPL, with `objective NAME;`."
        raise fields.error(f"multiple objectives are not supported, and this model has {objectives}", hint)

    nonlinear_rows, _, *complementarities = _counts(fields, 2, 6)
    if any(complementarities):
        raise fields.error("complementarity constraints are not supported", COMPLEMENTARITY_HINT)
    _counts(fields, 2, 2)  # Network rows are written like any others.

    in_rows, in_objective, in_both = _counts(fields, 3, 3)
    if not in_both <= min(in_rows, in_objective) <= max(in_rows, in_objective) <= variables:
        raise fields.error(f"these counts of nonlinear variables do not fit a model with {variables} in all")
    ends = Groups(in_both, in_rows, in_objective)

    _, functions, arithmetic, _ = _counts(fields, 2, 4)
    if arithmetic not in (_UNKNOWN_ARITHMETIC, _LITTLE_ENDIAN, _BIG_ENDIAN):
        raise fields.error("this file's numbers are not in IEEE arithmetic", "Write it in the text form.")

    binaries, integers, *nonlinear_integers = _counts(fields, 5, 5)
    room = (in_both, in_rows - in_both, in_objective - in_both, variables - max(ends))
    if any(
        count > most for count, most in zip((*nonlinear_integers, binaries + integers), room, strict=True)
    ):
        raise fields.error("there are more integer variables here than the lines above have room for")

    row_entries, objective_entries = _counts(fields, 2, 2)
    _counts(fields, 2, 2)  # The lengths of the longest names.
    defined_variables = sum(_counts(fields, 5, 5))
    return Header(
        options=options,
        tolerance=tolerance,
        variables=variables,
        rows=rows,
        objectives=objectives,
        nonlinear_rows=nonlinear_rows,
        group_ends=ends,
        group_integers=Groups(*nonlinear_integers),
        linear_binaries=binaries,
        linear_integers=integers,
        functions=functions,
        big_endian=arithmetic == _BIG_ENDIAN,
        row_entries=row_entries,
        objective_entries=objective_entries,
        defined_variables=defined_variables,
        has_comments=fields.has_comments,
        position=position,
    )


def _read_options(fields: TextFields) -> tuple[tuple[int, ...], float | None]:
    if fields.at_end() or fields.letter() not in "gb":
        raise fields.error("this is not a .nl file", "One starts with g for text or b for binary.")
    count = fields.integer() if fields.has_field() else 0
    if not 0 <= count <= _MOST_OPTIONS:
        raise fields.error(f"expected at most {_MOST_OPTIONS} options, found {count}")
    options = tuple(fields.integer() for _ in range(count))
    tolerance = None
    if options[1:2] == (_HAS_TOLERANCE,):
        tolerance = float(fields.number()) if fields.has_field() else 0.0
    fields.skip_line()
    return options, tolerance


def _counts(fields: TextFields, required: int, known: int) -> list[int]:
    """Old writers leave out a line's last counts, and new ones may add more."""
    fields.record()
    counts = [0] * known
    for place in range(known):
        if place < required or fields.has_field():
            counts[place] = fields.integer()
            if counts[place] < 0:
                raise fields.error(f"expected a count, found {counts[place]}")
    fields.skip_line()
    return counts
