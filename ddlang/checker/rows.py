"""Linear forms whose coefficients may be known only within a radius, and the rows that they make."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ddlang.checker.limits import Meter
from ddlang.checker.ranges import INF, ONE, ZERO, Number, Range, shortened, times

#: This column is always 1, so its coefficient is a form's constant.
UNIT = 0
_RADIUS_BITS = 24


@dataclass(eq=False)
class Form:
    """The sum of c[j]*column j, for some c[j] within `radii[j]`, or 0, of `middles[j]`."""

    middles: dict[int, Number] = field(default_factory=dict)
    radii: dict[int, Number] = field(default_factory=dict)

    @property
    def is_constant(self) -> bool:
        return self.middles.keys() <= {UNIT}

    def coefficient(self, column: int) -> Range:
        middle, radius = self.middles.get(column, ZERO), self.radii.get(column)
        return (middle, middle) if radius is None else (middle - radius, middle + radius)

    def scaled(self, factor: Range) -> Form:
        middle, radius = (factor[0] + factor[1]) / 2, (factor[1] - factor[0]) / 2
        form = Form()
        for j, own in self.middles.items():
            if spread := abs(own) * radius + self.radii.get(j, ZERO) * (abs(middle) + radius):
                short = -shortened(-spread, _RADIUS_BITS)
                form.radii[j] = spread if short is INF else short
            if spread or middle:
                form.middles[j] = own * middle
        return form

    def most(self, box: Sequence[Range], without: int | None = None, meter: Meter | None = None) -> Number:
        """Its greatest value on the box, leaving out one column's term."""
        total = ZERO
        for j, middle in self.middles.items():
            if j != without:
                total += (
                    times(self.coefficient(j), box[j])[1] if j in self.radii else middle * box[j][middle > 0]
                )
                if meter:
                    meter.count(total)
        return total

    def __str__(self) -> str:
        return " ".join(f"{j} {self.middles[j]} {self.radii.get(j, 0)}" for j in sorted(self.middles))


def single(column: int) -> Form:
    return Form({column: ONE})


def constant(value: Range) -> Form:
    return single(UNIT).scaled(value)


def weighted_sum(terms: Iterable[tuple[Number, Form]], meter: Meter | None = None) -> Form:
    middles: dict[int, Number] = {}
    radii: dict[int, Number] = {}
    for weight, form in terms:
        for j, middle in form.middles.items():
            middles[j] = middles.get(j, ZERO) + weight * middle
            if meter:
                meter.count(middles[j])
        for j, radius in form.radii.items():
            radii[j] = radii.get(j, ZERO) + abs(weight) * radius
            if meter:
                meter.count(radii[j])
    return Form({j: middle for j, middle in middles.items() if middle or j in radii}, radii)


@dataclass(eq=False)
class Row:
    """form >= 0, or form == 0. It holds only where each column of `conditions` is in that range."""

    form: Form
    is_equation: bool = False
    conditions: dict[int, Range] = field(default_factory=dict)

    def is_on(self, box: Sequence[Range]) -> bool:
        return all(low <= box[j][0] and box[j][1] <= high for j, (low, high) in self.conditions.items())

    def __str__(self) -> str:
        condition = "".join(f"if {j} {low} {high} " for j, (low, high) in self.conditions.items())
        return f"{condition}{'==' if self.is_equation else '>='} {self.form}".rstrip()
