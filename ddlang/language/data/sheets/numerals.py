"""Numbers as spreadsheets write them: with either decimal mark, in groups, as money or as percentages."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal

from ddlang.errors import ModelError, Position
from ddlang.language.data.request import Request
from ddlang.language.syntax.tokens import PLAIN_CHARACTERS
from ddlang.language.values import Rational, read_number, shorten, spell, whole_if_possible

_PLAIN = {**PLAIN_CHARACTERS, 0xA0: " ", 0x2019: "'", 0x221E: "inf"}
_MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_INFINITY = re.compile(r"[-+]?inf(?:inity)?", re.IGNORECASE)
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]++|[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*+)(?:[{mark}][0-9]*+)?"
        rf"|[{mark}][0-9]++)(?:[eE][-+]?[0-9]++)?"
    )
    for mark, other in _OTHER.items()
}
#: 1,234 or 1.234: the mark may be a decimal one, or may set off thousands.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
#: By delimiter, the mark that is decimal in a file that does not show which one is.
_USUAL_MARK = {";": ","}
_MONEY = r"(?:US|[ACR])?\$|[£¥\u20a0-\u20bf\uffe5円元]|USD|EUR|GBP|CHF|JPY|CNY|kr\.?|zł|Kč"
_WITH_SYMBOL = re.compile(rf"([-+]?)(?:({_MONEY}) *+([-+.,0-9].*)|([.,0-9].*?) ?(%|{_MONEY}))")
_WITH_UNIT = re.compile(r"[-+]?[0-9][0-9.,]*+ ?([^\s\d:/.,-].{0,11})")
_RATIO = re.compile(r"[-+]?[0-9]{1,3}/[0-9]{1,3}")
_ACCOUNTING_ZERO = re.compile(rf"(?:{_MONEY}) *+-|- *+(?:{_MONEY})")
_IN_BRACKETS = re.compile(rf"(?:{_MONEY})? ?\((?:{_MONEY})?[0-9][0-9., ]*+\)")


def _parts(text: str) -> tuple[str, str]:
    """The number, and its percent or currency sign."""
    text = text if text.isascii() else text.translate(_PLAIN)
    if len(text) > 99 or not (match := _WITH_SYMBOL.fullmatch(text)):
        return text, ""
    return match[1] + (match[3] or match[4]), match[2] or match[5]


def is_amount(text: str) -> bool:
    """A number, which may be money or a percentage."""
    text = _parts(text)[0]
    return any(form.fullmatch(text) for form in (*_FORMS.values(), _INFINITY))


def is_number(text: str) -> bool:
    return is_amount(text) and not _parts(text)[1]


def is_quantity(text: str) -> bool:
    """Meant as a value, whether or not it can be read: `21 kg` and `(21)` are."""
    return is_amount(text) or any(
        form.fullmatch(text) for form in (_WITH_UNIT, _IN_BRACKETS, _ACCOUNTING_ZERO, _RATIO)
    )


def _digits(text: str, mark: str) -> str | None:
    """The number as a model would spell it, if it reads with this decimal mark."""
    match = _FORMS[mark].fullmatch(text)
    if match is None or (match[1] and "e" in text.lower()):
        return None
    return (text.replace(match[1], "") if match[1] else text).replace(mark, ".")


def _only_mark(text: str) -> str | None:
    if text.isdigit():
        return None
    marks = [mark for mark in _MARKS if _digits(_parts(text)[0], mark)]
    return marks[0] if len(marks) == 1 else None


def rough_value(text: str, mark: str) -> Decimal | None:
    """For checking totals. It keeps the places that were written, and takes the other mark if it must."""
    number = _parts(text)[0]
    digits = _digits(number, mark) or _digits(number, _OTHER[mark])
    return (
        Decimal(digits) if digits and len(digits) < 40 and len(digits.lower().partition("e")[2]) < 5 else None
    )


def not_a_number(text: str, position: Position, entry: str) -> ModelError:
    hint = 'Write the number alone, without a remark or a formula. For text, add `values="text"` to load.'
    if _IN_BRACKETS.fullmatch(text):
        hint = "If the brackets make it negative, write a minus sign."
    elif text == "-" or _ACCOUNTING_ZERO.fullmatch(text):
        hint = "If the dash stands for zero, write 0."
    elif _RATIO.fullmatch(text):
        hint = "Write a fraction as a decimal."
    elif unit := _WITH_UNIT.fullmatch(text):
        hint = f"Write it without the unit `{unit[1]}`, which can go in the heading."
    return ModelError(f"the value for {entry} is `{shorten(text)}`, not a number", position, hint)


class Numerals:
    """Reads a table's values. One decimal mark and one currency hold for all of them."""

    def __init__(self, cells: Iterable[tuple[str, Position]], delimiter: str, request: Request) -> None:
        self._request = request
        self._mark = request.decimal or _USUAL_MARK.get(delimiter, ".")
        #: What settles the mark: the option, or the first cell that reads with one mark only.
        self._witness = f'`decimal="{request.decimal}"`' if request.decimal else ""
        for text, position in () if request.decimal else cells:
            if mark := _only_mark(text):
                self._witness, self._mark = f"`{shorten(text)}` in line {position.line}", mark
                break
        #: The first cell of each kind that may not mean what it is read as.
        self._doubtful: tuple[str, Position] | None = None
        self._percentage: tuple[str, Position, Rational] | None = None
        self._currency = ""

    def read(self, written: str, position: Position, entry: Callable[[], str]) -> Rational | float:
        """`entry` names what the value is for."""
        (text, symbol), mark = _parts(written), self._mark
        if not self._witness and _EITHER.fullmatch(text):
            if mark not in text:
                message = f"`{text}` could be {re.sub('[.,]', '', text)} or a decimal fraction"
                raise ModelError(message, position, _state_the_mark(_OTHER[mark]))
            self._doubtful = self._doubtful or (text, position)
        if digits := _digits(text, mark):
            number = read_number(digits, position)
            return self._with_symbol(number, symbol, written, position) if symbol else number
        if _INFINITY.fullmatch(text):
            return -math.inf if text[0] == "-" else math.inf
        if self._witness and is_number(text):
            message = f"`{shorten(text)}` does not fit the decimal {_MARKS[mark]} of {self._witness}"
            raise ModelError(message, position, "Use one decimal mark throughout, and none for thousands.")
        raise not_a_number(written, position, entry())

    def warn(self, others: Iterable[tuple[str, Position]]) -> None:
        """Of readings that could surprise. The file's other cells may yet bear out the decimal mark."""
        if self._doubtful and {_only_mark(text) for text, _ in others} - {None} != {self._mark}:
            text, position = self._doubtful
            fraction = spell(read_number(text.replace(",", "."), position))
            message = f"`{text}` is read as {fraction}, but its {_MARKS[self._mark]} could set off thousands"
            self._request.warn(message, position, _state_the_mark(self._mark))
        if self._percentage and self._request.percent is None:
            text, position, value = self._percentage
            hint = "To confirm that, add `percent=0.01` to load. For the number as written, add `percent=1`."
            self._request.warn(f"the percentage `{text}` is read as {spell(value)}", position, hint)

    def _with_symbol(self, number: Rational, symbol: str, written: str, position: Position) -> Rational:
        if symbol == "%":
            number = whole_if_possible(number * (self._request.percent or read_number("0.01", None)))
            self._percentage = self._percentage or (written, position, number)
        elif symbol != (currency := self._currency or symbol):
            message = f"`{written}` is in another currency than the {currency} before it"
            raise ModelError(message, position, "Convert the amounts to one currency.")
        else:
            self._currency = symbol
        return number


def _state_the_mark(written: str) -> str:
    return (
        f'Add the decimal mark to load: `decimal="{written}"` for a fraction, '
        f'or `decimal="{_OTHER[written]}"` for thousands.'
    )
