"""Workbooks as XlsxWriter and openpyxl save them."""

import datetime
import random
import sys
import zipfile
from fractions import Fraction
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from ddlang.errors import ModelError
from ddlang.language import limits
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

pytestmark = pytest.mark.usefixtures("write")
PLANTS = [("plant", "cost"), ("coal", 1.234), ("gas", -1e-5)]
COSTS = {"coal": Fraction("1.234"), "gas": Fraction("-1e-5")}


def save(rows, change=lambda sheet: None, corner=(0, 0)):
    with xlsxwriter.Workbook("t.xlsx", {"default_date_format": "dd.mm.yy"}) as book:
        sheet = book.add_worksheet("Data")
        for number, row in enumerate(rows):
            sheet.write_row(corner[0] + number, corner[1], row)
        change(sheet)


def read(file="t.xlsx", columns="", ending=""):
    problem = read_text(
        f'set S = load("{file}"{columns}); param cost[S] = load("{file}"){ending};'
        "var x[s in S] in [cost[s], inf];"
    )
    assert not problem.warnings
    return {v.index if v.index[1:] else v.index[0]: evaluate(v.lower) for v in problem.variables}


@pytest.mark.parametrize("corner", [(0, 0), (4, 2)])
def test_numbers_are_the_decimals_typed_wherever_the_table_stands(corner):
    save(PLANTS, corner=corner)
    assert read() == COSTS


def test_the_first_visible_sheet_is_read_unless_one_is_named():
    book = openpyxl.Workbook()
    book.active.sheet_state = "hidden"
    for name, rows in (("First", PLANTS), ("Prices #2.json", [("plant", "cost"), (2024.0, 5)])):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.active = 1
    book.save("t.XLSX")
    assert (read("t.XLSX"), read("t.XLSX#prices #2.json")) == (COSTS, {2024: 5})
    with pytest.raises(ModelError, match="Did you mean First"):
        read("t.XLSX#Frist")


def test_the_rules_for_csv_hold():
    rows = [(), (), ("cost", "plant"), ("EUR",), ("1,5", " coal"), (2.25, "gas"), (3.75, "Total")]
    save(rows, lambda sheet: sheet.merge_range("A1:B1", "Costs by plant"))
    problem = read_text('param cost[{Coal, gas}] = load("t.xlsx"); minimize cost["Coal"]*cost["gas"];')
    assert evaluate(problem.objective) == Fraction("3.375")
    assert str(*problem.warnings).startswith('t.xlsx#Data:7:2: warning: the line "Total" is skipped')


def test_dates_are_labels_and_a_merged_label_covers_its_lines():
    day = datetime.datetime(2024, 3, 1)
    rows = [("plant", "day", "cost"), ("", day, 1), ("", day.replace(hour=8), 2)]
    save(rows, lambda sheet: sheet.merge_range("A2:A3", "coal"))
    assert read(columns=', "plant", "day"') == {("coal", "2024-03-01"): 1, ("coal", "2024-03-01 08:00:00"): 2}


def test_a_formula_has_its_saved_value_and_an_error_elsewhere_does_no_harm():
    def change(sheet):
        sheet.write_formula("B2", "=1234/1000", None, 1.234)
        sheet.write("C1", "share")
        sheet.write_formula("C3", "=1/0", None, "#DIV/0!")

    save(PLANTS, change)
    assert read() == COSTS


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sheet: sheet.write_formula("B3", "=1/0", None, "#DIV/0!"), "3:2: .* the error `#DIV/0!`"),
        (lambda sheet: sheet.write_formula("A3", "=Z(1)", None, "#NAME?"), "3:1: .* the error `#NAME"),
        (lambda sheet: sheet.write_formula("B3", "=2*B2"), "3:2: .* has not been computed"),
        (lambda sheet: sheet.write("B3", datetime.date(2024, 5, 1)), "3:2: .* `2024-05-01`, not a number"),
        (lambda sheet: sheet.write("B3", True), "3:2: .* `TRUE`, not a number"),
        (lambda sheet: sheet.write("B3", "1,234"), "3:2: .* could be 1234"),
        (lambda sheet: sheet.merge_range("B2:B3", 5), "3:2: .* in a merged cell"),
        (lambda sheet: sheet.write("XFD400", 1), "spans too many cells"),
    ],
)
def test_a_cell_that_could_be_misread_is_refused_even_with_a_default(change, words):
    save(PLANTS, change)
    with pytest.raises(ModelError, match=words):
        read(ending=" default 0")


def test_a_formula_without_a_value_is_not_a_blank():
    book = openpyxl.Workbook()
    for row in [*PLANTS, ("oil", "=B2+B3")]:
        book.active.append(row)
    book.save("t.xlsx")
    with pytest.raises(ModelError, match=r"`=B2\+B3`, which has not been computed"):
        read(ending=" default 0")


def save_cells(second, third, stale=False):
    """The costs of coal and gas as other programs write them, in the sheet's own XML."""
    save([("plant", "cost"), ("coal", 111), ("gas", 222)])
    with zipfile.ZipFile("t.xlsx") as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile("t.xlsx", "w") as archive:
        for name, text in parts.items():
            text = text.replace('<c r="B2"><v>111</v></c>', f'<c r="B2"{second}</c>')
            text = text.replace('<c r="B3"><v>222</v></c>', third and f'<c r="B3"{third}</c>')
            archive.writestr(name, text if stale else text.replace(' fullCalcOnLoad="1"', ""))


ARRAY = '><f t="array" ref="B2:B3">D2:D3</f><v>5</v>'


@pytest.mark.parametrize(
    ("second", "third", "stale"),
    [
        *(("><v>5</v>", f' t="{kind}"><f>B2*2</f>', False) for kind in ("str", "s", "b", "e", "inlineStr")),
        ('><f t="shared" ref="B2:B3" si="0">D2</f><v>5</v>', ' t="str"><f t="shared" si="0"/>', False),
        ("><v>5</v>", "><f>B2*2</f><v>0.0</v>", True),
        (ARRAY, "><v>0</v>", True),
        (ARRAY, "", False),
        (ARRAY, ' s="0">', False),
        ('><f t="dataTable" ref="B2:B3" r1="D1"/><v>5</v>', "", False),
    ],
)
def test_every_kind_of_formula_needs_a_value_in_each_of_its_cells(second, third, stale):
    save_cells(second, third, stale)
    with pytest.raises(ModelError, match=r"3:2: .* has not been computed"):
        read(ending=" default 0")


@pytest.mark.parametrize(
    ("third", "stale", "gas"),
    [("><v>0</v>", False, 0), ("><v>7</v>", True, 7), (' t="str"><v></v>', False, 9)],
)
def test_a_computed_array_may_hold_zero_and_empty_text(third, stale, gas):
    save_cells(ARRAY, third, stale)
    assert read(columns=", footer=0", ending=" default 9") == {"coal": 5, "gas": gas}


def test_an_array_of_unknown_or_huge_size_is_not_silent():
    save(PLANTS, lambda sheet: sheet.write_dynamic_array_formula("C1", "=SEQUENCE(3, 2)"))
    (warning,) = read_text('set S = load("t.xlsx", "plant");').warnings
    assert "1:3: warning: this formula has not been computed" in str(warning)
    save_cells(ARRAY.replace("B2:B3", "B2:XFD999999"), "")
    with pytest.raises(ModelError, match="span too many cells"):
        read()


def test_a_file_that_unpacks_to_too_much_is_refused(monkeypatch):
    save(PLANTS)
    with zipfile.ZipFile("t.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", " " * 200_000)
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(ModelError, match="too many bytes once unpacked"):
        read()


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "damaged"), (b"plant,cost\n", "no .xlsx file"), (b"\xd0\xcf\x11\xe0", "has a password")],
)
def test_another_kind_of_file_is_refused(content, words):
    Path("t.xlsx").write_bytes(content)
    with pytest.raises(ModelError, match=words):
        read()


def test_a_damaged_file_is_refused_or_read_right():
    save(PLANTS)
    whole, generator, refused = Path("t.xlsx").read_bytes(), random.Random(1), 0
    for _ in range(60):
        place = generator.randrange(len(whole))
        ending = generator.choice([b"", bytes([whole[place] ^ 16]) + whole[place + 1 :]])
        Path("t.xlsx").write_bytes(whole[:place] + ending)
        try:
            assert read() == COSTS
        except ModelError as error:
            refused += 1
            assert error.position and "t.xlsx" in error.message
    assert refused > 30


def test_the_missing_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ModelError, match="pip install python-calamine"):
        read()
