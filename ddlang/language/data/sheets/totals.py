"""Lines that are not data: totals, averages and notes. Both their words and their arithmetic count."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from decimal import Decimal

from ddlang.errors import ModelError
from ddlang.language.data.labels import folded
from ddlang.language.data.request import Request
from ddlang.language.data.sheets.cells import NOTE, Cell, Row
from ddlang.language.data.sheets.headers import SAMPLE_ROWS, has_number, stands_for_value, texts
from ddlang.language.data.sheets.numerals import is_amount, rough_value
from ddlang.language.values import show

TOTAL_WORDS = (
    "total totals totale totaal totalt totaux subtotal sum summe summa suma soma somme som gesamt insgesamt "
    "gesamtsumme gesamtergebnis zwischensumme razem ogółem celkem spolu összesen yhteensä toplam ukupno "
    "итого всего сумма разом σύνολο 合計 合计 総計 总计 總計 小計 小计 总和 計 합계 총계"
)
_OTHER_WORDS = (
    "all overall average avg mean median min minimum max maximum mittelwert mittel durchschnitt moyenne "
    "media média promedio gemiddelde średnia průměr среднее μέσος 平均 平均值 平均値 평균 "
    "std stdev deviation variance count"
)
_TOTALS, _SUMMARIES = (set(folded(words).split()) for words in (TOTAL_WORDS, f"{TOTAL_WORDS} {_OTHER_WORDS}"))
_KEEP = "If it is data, add `footer=0` to load."


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(text))


def says_summary(text: str) -> bool:
    return not _SUMMARIES.isdisjoint(_words(text))


def _is_just_total(text: str) -> bool:
    words = set(_words(text)) - {"grand", "sub"}
    return bool(words) and words <= _TOTALS


def _summarises(text: str, column: Sequence[str], worded: bool) -> str:
    """The name of the figure of the column that the text is, to the places that it shows."""
    for mark in ".,":
        stated = rough_value(text, mark)
        values = [value for other in column if (value := rough_value(other, mark)) is not None]
        if stated is None or len(values) < 2 - worded:
            continue
        total, half_a_place = sum(values, Decimal(0)), Decimal(5).scaleb(int(stated.as_tuple().exponent) - 1)
        # A whole number is within half a unit of some figure too often, unless a word vouches for it.
        slack = half_a_place if worded or half_a_place < Decimal("0.5") else 0
        slack += abs(stated) * Decimal("1e-14")
        room = slack * max(len(values) - 1 if worded else 2, 1)
        if abs(stated - total) <= room and (worded or any(values)):
            return "sum"
        is_varied = len(values if worded else set(values)) > 1
        if is_varied and abs(stated - total / len(values)) <= slack:
            return "mean"
        if worded and len(values) > 1 and stated in (min(values), max(values), statistics.median(values)):
            return "summary"
    return ""


def _figures(row: Row, others: Sequence[Row], worded: bool = False) -> list[str]:
    """For each number in the row, what it is of its column, or "" if nothing."""
    numbers = [(i, cell.text) for i, cell in enumerate(row) if is_amount(cell.text)]
    return [_summarises(text, texts(others, i), worded) for i, text in numbers]


def adds_up(row: Row, others: Sequence[Row], worded: bool = False) -> bool:
    """A line of totals may also hold a figure of another kind, such as an average price."""
    figures = _figures(row, others, worded)
    if worded:
        return 2 * sum(map(bool, figures)) >= len(figures) > 0
    return bool(figures) and (all(figures) or 2 * figures.count("sum") > len(figures))


def _notice(cell: Cell, kind: str, request: Request, hint: str) -> None:
    name = f"the line {show(cell.text)}" if cell.text else "this line"
    request.warn(f"{name} is skipped as a {kind}", cell.position, hint)


def without_strays(body: list[Row], is_member: Callable[[Cell], bool], request: Request) -> list[Row]:
    """The lines for a param, less totals and notes. The sets vouch for a line that has only their labels."""
    if request.footer is not None:
        return body
    sample = body[:SAMPLE_ROWS]
    shares = Counter(i for row in sample for i, cell in enumerate(row) if is_member(cell))
    columns = [i for i in sorted(shares) if 2 * shares[i] >= len(sample)]
    labels = [_stray_label(row, columns, is_member) for row in body]
    strays = {i: (label, "total") for i, label in enumerate(labels) if label and says_summary(label.text)}
    for i in reversed(range(len(body))):
        if (label := labels[i]) is None:
            break
        if i in strays:
            continue
        row, others = body[i], [other for j, other in enumerate(body[:i]) if j not in strays]
        is_in_series = _is_like(label.text, texts(others[-3:], row.index(label)))
        if NOTE.match(label.text) or not (has_number(row) or is_in_series or any(map(is_member, row))):
            strays[i] = label, "note"
        # The first line may be a header of numbers, and the last of the others a total.
        elif not is_in_series and any(adds_up(row, part) for part in (others, others[1:], others[:-1])):
            strays[i] = label, "total"
        else:
            break
    for i, (cell, kind) in sorted(strays.items()):
        if len(body[i]) > 1:
            _notice(cell, kind, request, _to_confirm(body, i, len(body) - len(strays)))
    return [row for i, row in enumerate(body) if i not in strays]


def _stray_label(row: Row, columns: Sequence[int], is_member: Callable[[Cell], bool]) -> Cell | None:
    """The text or the blank that stands where the line should have a member, or a date or the like."""
    if _is_just_total(row[0].text) and not is_member(row[0]):
        return row[0]
    if columns and all(i < len(row) and is_member(row[i]) for i in columns):
        return None
    words = [cell for cell in row if not is_amount(cell.text) and not is_member(cell)]
    places = [row[i] for i in (*columns, 0) if i < len(row)] + [c for c in row if _is_just_total(c.text)]
    ranked = sorted((cell for cell in places if cell in words), key=lambda cell: not cell.text)
    return ranked[0] if ranked else None


def _to_confirm(body: Sequence[Row], place: int, kept: int) -> str:
    return (
        f"To confirm that, add `footer={len(body) - kept}` to load." if place >= kept else "Remove the line."
    )


def refuse_a_total(body: Sequence[Row], request: Request) -> None:
    """For lines that are taken in turn, where no label vouches for the last one."""
    label = next((cell for row in body[-1:] for cell in row if not is_amount(cell.text)), None)
    if request.footer is not None or label is None:
        return
    is_worded = says_summary(label.text) if label is body[-1][0] else _is_just_total(label.text)
    if is_worded and adds_up(body[-1], body[:-1], True):
        message = f"the line {show(label.text)} looks like a total, but the set needs it as a value"
        raise ModelError(message, label.position, f"Make the set smaller. {_KEEP}")


def lines_of_members(body: list[Row], column: int, request: Request) -> list[Row]:
    """The lines for a set, less totals and notes. With no set to go by, a doubtful line is never silent."""
    if request.footer is not None:
        return body
    worded = {i for i, text in enumerate(texts(body, column)) if says_summary(text)}
    skipped: dict[int, str] = {}
    end = len(body)
    while end > 1 and (kind := _kind_of_last(body[:end], column, worded, request)):
        end -= 1
        skipped[end] = kind
    start, others = 0, [row for i, row in enumerate(body[:end]) if i not in worded]
    totals = [
        i for i in sorted(worded) if i < end - 1 and not _TOTALS.isdisjoint(_words(body[i][column].text))
    ]
    for i in totals:
        # A subtotal sums the lines since the last one. A grand total may stand first.
        if "sum" in _figures(body[i], body[start:i] if i else others, True):
            skipped[i], start = "total", i + 1
        elif _is_just_total(body[i][column].text):
            _warn_of_member(body[i][column], "", 0, request)
    for i, kind in sorted(skipped.items()):
        label = body[i][column] if texts([body[i]], column)[0] else body[i][0]
        _notice(label, kind, request, f"{_to_confirm(body, i, end)} {_KEEP}")
    return [row for i, row in enumerate(body) if i not in skipped]


def _kind_of_last(body: list[Row], column: int, worded: set[int], request: Request) -> str:
    """For a last line that is no member, "total" or "note"."""
    *above, row = body
    others = [other for i, other in enumerate(above) if i not in worded]
    label = row[column] if texts([row], column)[0] else row[0]
    is_table = 2 * sum(len(other) > 1 for other in above) >= len(above)
    has_values = is_table and any(map(has_number, others[:9]))
    lines = [other[0].position.line for other in body[-3:]]
    set_off = len(lines) == 3 and lines[2] - lines[1] > lines[1] - lines[0]
    stands_out = set_off or label.text.endswith(":") or not texts([row], column)[0]
    is_sentence = len(row[0].text.split()) > 2 + max(len(other[0].text.split()) for other in above[:99])
    is_starred = row[0].text[:1] in "*†" and (has_number(row) or " " not in row[0].text)
    if NOTE.match(row[0].text) and not is_starred and not NOTE.match(above[0][0].text):
        return "note"
    if len(above) in worded:
        # A name such as Max or Total Energies is a total only if it is one to the last digit.
        is_plain = set(_words(label.text)) - {"grand"} <= _SUMMARIES
        is_plain = is_plain and (len(worded) > 1 or "summary" not in _figures(row, others, True))
        if adds_up(row, others, is_plain) or (
            label.text.endswith(":") and not above[0][0].text.endswith(":")
        ):
            return "total"
        if is_table and _is_just_total(label.text):
            raise _doubt(label, "a total, though it does not add up")
        _warn_of_member(label, "", 1, request)
    elif is_table and (len(row) == 1 or (has_values and not any(map(stands_for_value, row)))):
        if set_off or is_sentence or folded(row[0].text).removesuffix("s") in ("source", "note"):
            return "note"
        if len(row) == 1:
            raise _doubt(label, "a note below the table")
        _warn_of_member(label, "", 1, request)
    elif not is_table and is_sentence and set_off:
        return "note"
    elif not _is_like(label.text, texts(others[-3:], column)):
        # A sum and a mean may stand together.
        if len(others) > 2 and adds_up(others[-1], others[:-1]) and adds_up(row, others[:-1]):
            others.pop()
        if not adds_up(row, others):
            return ""
        if stands_out:
            return "total"
        figure = next(filter(None, _figures(row, others)))
        reason = f", since it holds the {figure} of the lines above"
        _warn_of_member(label, reason, 1, request)
    return ""


def _is_like(label: str, others: Sequence[str]) -> bool:
    """Whether the labels are of one series: a, b, c or unit 1, unit 2."""
    patterns = {re.sub("[0-9]+", "0", re.sub(r"\b[A-Za-z]\b", "A", text)) for text in (label, *others)}
    return bool(label) and (len(patterns) == 1 or label in others)


def _doubt(label: Cell, other: str) -> ModelError:
    hint = f"To skip it, remove it, or add `footer=1` to load for the file's last line. {_KEEP}"
    return ModelError(f"{show(label.text)} could be a member or {other}", label.position, hint)


def _warn_of_member(label: Cell, reason: str, lines: int, request: Request) -> None:
    skip = "add `footer=1` to load for the file's last line" if lines else "remove it"
    message = f"{show(label.text)} is taken as a member, but could be a total or a note{reason}"
    request.warn(message, label.position, f"To skip it, {skip}. {_KEEP}")
