"""What an expression comes to while a model is expanded, and how each such value is written."""

from __future__ import annotations

import functools
import math
import re
import sys
import unicodedata
from collections.abc import Collection, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from itertools import islice
from typing import Any, TypeAlias

from ddlang.errors import ModelError, Position
from ddlang.language import limits
from ddlang.model.graph import Expression

#: A whole number is always an int.
Rational: TypeAlias = int | Fraction
Member: TypeAlias = int | Fraction | str
Key: TypeAlias = tuple[Member, ...]
#: A set: ordered, and quick to search. It is a range, or the keys of a dict.
Members: TypeAlias = Collection[Member]
#: A member of a set, which may be a tuple.
Element: TypeAlias = Member | Key
#: Any set. All its members have the same number of parts.
Elements: TypeAlias = Collection[Any]
#: The only floats are the two infinities.
Value: TypeAlias = int | Fraction | float | str | Expression

_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,99})(?:\.[0-9]{1,99})?")
_LARGEST = int(sys.float_info.max)
_MEMBERS_SHOWN = 8


def whole_if_possible(number: Rational) -> Rational:
    return number.numerator if number.denominator == 1 else number


def read_number(text: str, position: Position | None) -> Rational:
    """The exact value of a decimal, which the caller has found to be well formed."""
    if len(text) < 19 and text.isdigit():
        return int(text)
    whole, _, decimals = text.partition(".")
    if len(text) < 19 and (digits := whole + decimals).isdigit():
        return Fraction(int(digits), 10 ** len(decimals)) if decimals.strip("0") else int(whole or 0)
    return _read_any_number(text, position)


def _read_any_number(text: str, position: Position | None) -> Rational:
    if len(text) > limits.DIGITS:
        raise limits.too_large("this number has too many digits", limits.DIGITS, position)
    mantissa, _, exponent = text.lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    digits, scale = int(whole + decimals), int(exponent or 0) - len(decimals)
    if not digits:
        return 0
    if scale < -2 * limits.DIGITS:
        raise ModelError(f"{shorten(text)} is too close to zero", position, "Write 0, or rescale the model.")
    if scale < 0 and len(text) < 100:
        return whole_if_possible(Fraction(digits, 10**-scale))
    if scale > 400 or abs(value := digits * Fraction(10) ** scale) > _LARGEST:
        hint = "Numbers reach to about 1.8e308. For no bound at all, write inf."
        raise ModelError(f"{shorten(text)} is too large", position, hint)
    return whole_if_possible(value)


@functools.lru_cache(maxsize=4096)
def member_named(text: str) -> Member:
    """The member with this spelling. "12" is the number 12, but "012" is text."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub(r"\s", " ", text))
    return read_number(text, None) if _PLAIN_NUMBER.fullmatch(text) else text


def spell(member: Member) -> str:
    if not isinstance(member, Fraction):
        return str(member)
    exact = Context(prec=limits.DIGITS).divide(Decimal(member.numerator), Decimal(member.denominator))
    return f"{exact:f}" if exact == member else str(member)


def entry_name(name: str, key: Sequence[Member]) -> str:
    """The name of one entry, as a solution has it: `flow[1,oil]`."""
    if not key:
        return name
    # Quotes keep ("a,b", "c") and ("a", "b,c") apart.
    parts = [_quoted(m) if isinstance(m, str) and "," in m and len(key) > 1 else spell(m) for m in key]
    return f"{name}[{','.join(parts)}]"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def shorten(text: str) -> str:
    return text if len(text) <= 60 else text[:57] + "..."


def width_of(element: Element) -> int:
    return len(element) if isinstance(element, tuple) else 1


def parts_of(element: Element) -> Key:
    return element if isinstance(element, tuple) else (element,)


def show(value: Element | float) -> str:
    """A value in a message."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, float):
        return f"{value:g}" if math.isfinite(value) else str(value)
    return f'"{shorten(value)}"' if isinstance(value, str) else shorten(spell(value))


def show_set(members: Elements) -> str:
    if isinstance(members, range):
        if members.step != 1:
            return f"{members.start}..{members.stop - (1 if members.step > 0 else -1)} by {members.step}"
        return f"{members.start}..{members.stop - 1}"
    shown = [show(member) for member in islice(members, _MEMBERS_SHOWN)]
    return "{" + ", ".join(shown + ["..."] * (len(members) > _MEMBERS_SHOWN)) + "}"


def contains(members: Elements, member: Element) -> bool:
    # A range would compare anything but an int with each of its members in turn.
    return (isinstance(member, int) or not isinstance(members, range)) and member in members


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
