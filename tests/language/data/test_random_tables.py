"""Random tables, saved in every layout and dialect, read back the same or are refused.

DDLANG_FUZZ multiplies the runs.
"""

import csv
import io
import itertools
import os
import random
from collections import Counter
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest
from support.effort import share_of

from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

SCALE = int(os.environ.get("DDLANG_FUZZ", "1"))
NAMES = {
    "utf-8": ["coal", "Gas turbine", "Öl", "wind, offshore", "solar", "水力"],
    "utf-8-sig": ["north", "south", "east", "west", "centre", "Île"],
    "utf-16": ["A", "B", "C", "D", "E", "F"],
    "cp1252": ["Köln", "Zürich", "Besançon", "Leeds", "Málaga", "Århus"],
    "cp1250": ["Łódź", "Plzeň", "Győr", "Kraków", "Košice", "Brno"],
    "cp1251": ["уголь", "газ", "нефть", "ветер", "торф", "вода"],
    "cp1253": ["Αθήνα", "Πάτρα", "Βόλος", "Χανιά", "Ρόδος", "Λάρισα"],
    "shift_jis": ["東京", "大阪", "ポート", "札幌", "能登", "表町"],
    "gbk": ["北京", "上海", "广州", "深圳", "成都", "武汉"],
}
LAYOUTS = {1: ["bare", "across", "records", "named"], 2: ["bare", "grid", "transposed", "records", "named"]}
TOTALS = ["Total", "TOTAL:", "Grand total", "Summe", "合計", "Итого", "Average", "Mean", "Kokku", ""]
NOTES = ["Source: annual report", "Source: EIA, 2024", "* provisional; see p. 4", "Note: in 2020 prices"]


class Saved:
    """A random param over one or two sets, a file that holds it, and a model that loads it."""

    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        self.encoding = pick.choice([*NAMES, "utf-8", "utf-8", "utf-8"])
        self.delimiter, self.mark = pick.choice([",.", ",.", ",,", ";,", ";.", "\t.", "\t,", "|."])
        self.group = pick.choice(["", "", "", " ", "." if self.mark == "," else ","])
        self.form = pick.choice(["{}"] * 6 + ["${}", "{} EUR", "{}%"])
        self.places, self.size = pick.choice([0, 0, 1, 2, 3]), pick.choice([5, 100, 3000, 10**6])
        self.sets = [self._members(NAMES[self.encoding])]
        self.sets += [self._members(["peak", "base", "night", "winter", "spare"])] * pick.randrange(2)
        self.values = {key: self._number() for key in itertools.product(*self.sets)}
        self.layout = pick.choice(LAYOUTS[len(self.sets)])
        #: Whether no reader could tell what was meant, so that a warning has to do.
        self.doubtful = bool(self.group.strip())
        self.options, self.labels_at = "", None
        self.rows = self._decorated(*self._laid_out())

    def _chance(self, share=0.25):
        return self.random.random() < share

    def _members(self, names):
        count = self.random.randint(2, 5)
        years = sorted(self.random.sample(range(2015, 2041), count))
        return self.random.choice([self.random.sample(names, count)] * 2 + [[*range(1, count + 1)], years])

    def _number(self):
        whole = self.random.randint(-self.size // 5, self.size * 10**self.places)
        return Decimal(whole).scaleb(-self.places)

    def _text(self, cell):
        if not isinstance(cell, Decimal):
            return str(cell)
        return self.form.format(f"{cell:,f}".translate({ord(","): self.group, ord("."): self.mark}))

    def _laid_out(self):
        """The header and the body."""
        first, last, values = self.sets[0], self.sets[-1], self.values
        if self.layout == "bare":
            return None, [[value for key, value in values.items() if key[0] == member] for member in first]
        if self.layout == "across":
            order = self.random.sample(first, len(first))
            return order, [[values[(member,)] for member in order]]
        if self.layout in ("records", "named"):
            return self._records()
        if self.layout == "grid":
            self.labels_at = 0
        else:
            first, last, values = last, first, {key[::-1]: value for key, value in values.items()}
            # Between sets with the same members, nothing shows which way round a grid is.
            if set(first) == set(last):
                values = self.values
        header = [self.random.choice(["", "site", "name"]), *self.random.sample(last, len(last))]
        body = [[member, *(values[member, other] for other in header[1:])] for member in first]
        if self._chance():
            header, body = [*header, "Total"], [[*row, sum(row[1:])] for row in body]
        return header, body

    def _records(self):
        keys = list(self.values)
        unlabelled = (
            self.layout == "named" and self.sets == [[*range(1, len(keys) + 1)]] and self._chance(0.7)
        )
        if not unlabelled and len(self.sets) == 2:
            self.random.shuffle(keys)
        titles = [] if unlabelled else ["site", "shift"][: len(self.sets)]
        columns = [[title, *(key[axis] for key in keys)] for axis, title in enumerate(titles)]
        columns.append([self.random.choice(["cost", "amount"]), *(self.values[key] for key in keys)])
        heading = columns[-1][0]
        if self.layout == "named":
            self.options = f', "{heading}"'
            remarks = ["", "", "ok", "checked; twice", "average, really", "see 3"]
            extras = [
                ["date", *(f"2024-03-{day + 1:02}" for day in range(len(keys)))],
                ["effect", *(self._number() for _ in keys)],
                ["remark", *self.random.choices(remarks, k=len(keys))],
            ]
            columns += self.random.sample(extras, self.random.randint(unlabelled, 3))
        if self._chance(0.4):
            self.random.shuffle(columns)
        elif unlabelled:
            columns.sort(key=lambda column: column[0] != "date")
        header, *body = map(list, zip(*columns, strict=True))
        self.doubtful |= unlabelled and header[0] == "effect"
        if titles:
            self.labels_at = header.index("site")
        if self.layout == "records" and header[-1] == heading and header[0] == "site" and self._chance():
            return None, body
        return header, body

    def _decorated(self, header, body):
        pick, top, bottom = self.random, [], []
        if self._chance():
            top += [[pick.choice(["Costs by site", "Survey of costs, 2024", "Table 3"])], []]
        if header:
            top.append(header)
            if len(body) > 1 and self._chance():
                top.append(
                    ["EUR/t" if isinstance(cell, Decimal) else pick.choice(["", "-"]) for cell in body[0]]
                )
        if self.labels_at is not None and self._chance(0.4):
            word = pick.choice([word for word in TOTALS if word.encode(self.encoding, "ignore") or not word])
            word = word if word.encode(self.encoding, "ignore").decode(self.encoding) == word else "Sum"
            share = len(body) if word in ("Average", "Mean") else 1
            columns = zip(*body, strict=True)
            total = [round(sum(c) / share, self.places) if isinstance(c[0], Decimal) else "" for c in columns]
            total[self.labels_at] = word
            bottom += [[]] * self._chance() + [total]
            self.doubtful |= word == "Kokku"
        if self._chance():
            bottom += [[]] * self._chance(0.5) + [[pick.choice(NOTES)]]
        return top + body + bottom

    def data(self):
        pick, text = self.random, io.StringIO()
        quoting = pick.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
        writer = csv.writer(
            text, delimiter=self.delimiter, quoting=quoting, lineterminator=pick.choice(["\n", "\r\n"])
        )
        width = max(map(len, self.rows)) * self._chance(0.5)
        writer.writerows([*map(self._text, row), *[""] * (width - len(row))] for row in self.rows)
        return text.getvalue().encode(self.encoding)

    def model(self):
        listed = ["{" + ", ".join(f'"{member}"' for member in members) + "}" for members in self.sets]
        if self._chance():
            stated = f', decimal="{self.mark}"'
            self.options += stated
        if self.labels_at is not None and self._chance(0.5):
            legacy = not self.encoding.startswith("utf")
            listed[0] = 'load("t.csv"' + f', encoding="{self.encoding}"' * legacy + ")"
            self.options += f', encoding="{self.encoding}"' * legacy
            # Years may be values, and another column than the first may or may not be meant.
            has_header = any("site" in row or "name" in row for row in self.rows)
            self.doubtful |= (self.size == 3000 and not has_header) or self.labels_at > 0
        sets = "".join(
            f"set {name} = {text};\n" for name, text in zip(["SITES", "SHIFTS"], listed, strict=False)
        )
        loops, index = ("a in SITES, b in SHIFTS", "a, b") if self.sets[1:] else ("a in SITES", "a")
        param = f'param cost[{loops}] = load("t.csv"{self.options});'
        return f"{sets}{param}\nvar x[{loops}] in [cost[{index}], inf];"

    def is_also_records(self):
        """Whether one column such as 1,459 and 2,080 is, byte for byte, a value for each of 1..n too."""
        starts = {self._text(value).partition(",")[0] for value in self.values.values()}
        return self.layout == "bare" and len(self.sets) == 1 and starts == set(map(str, self.sets[0]))

    def expected(self):
        scale = 100 if "%" in self.form else 1
        return {key: Fraction(value) / scale for key, value in self.values.items()}


def outcome(saved):
    Path("t.csv").write_bytes(saved.data())
    try:
        problem = read_text(saved.model())
    except ModelError:
        return "refused"
    if {variable.index: evaluate(variable.lower) for variable in problem.variables} == saved.expected():
        return "same"
    if saved.is_also_records():
        return "ambiguous"
    warnings = [warning for warning in problem.warnings if "percentage" not in warning.message]
    return "warned" if saved.doubtful and warnings else "different"


@pytest.mark.parametrize("batch", range(4))
def test_a_saved_table_never_reads_back_different(write, batch):
    outcomes = {seed: outcome(Saved(seed)) for seed in range(batch, share_of(1600) * SCALE, 4)}
    assert [seed for seed, result in outcomes.items() if result == "different"] == []
    assert Counter(outcomes.values())["same"] > 0.85 * len(outcomes)
