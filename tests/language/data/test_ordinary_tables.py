"""Tables as people save them are read right, or the cause is named."""

from fractions import Fraction
from pathlib import Path

import pytest

from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

LOADS = {"coal": 137, "gas": 245, "wind": 61}
LINES = "plant,load\ncoal,137\ngas,245\nwind,61\n"


@pytest.fixture
def read(write):
    """A param's values by label, and the warnings. Without `members`, its first set comes from the file."""

    def read_table(content, members=None, options="", across=None, name="P", encoding="utf-8", part=""):
        Path("t.csv").write_bytes(content.encode(encoding))
        members = members or f'load("t.csv"{options})'
        loops, index = (f"p in {name}, q in {across}", "p, q") if across else (f"p in {name}", "p")
        problem = read_text(
            f'set {name} = {members};\nparam a[{loops}] = load("t.csv"{part}{options});\n'
            f"var x[{loops}] in [a[{index}], inf];"
        )
        values = {v.index if across else v.index[0]: evaluate(v.lower) for v in problem.variables}
        return values, "\n".join(map(str, problem.warnings))

    return read_table


@pytest.mark.parametrize("members", [None, "{coal, gas}"])
@pytest.mark.parametrize(
    "top",
    [
        "plant,2019,2024\n",
        "Output by year\n\nunit,2019,2024\n",
        "plant,2019,2024\n,GWh,GWh\n",
        ",Output,Output\nplant,2019,2024\n",
    ],
)
def test_years_above_the_columns_are_a_header(read, top, members):
    values, warnings = read(top + "coal,5,6\ngas,7,8\n", members, across="{2024, 2019}")
    assert values == {("coal", 2019): 5, ("coal", 2024): 6, ("gas", 2019): 7, ("gas", 2024): 8}
    assert not warnings


def test_the_labels_may_follow_the_years(read):
    assert read("2024,2019,site\n6,5,coal\n8,7,gas\n", across="{2019, 2024}")[0]["gas", 2019] == 7


def test_a_blank_first_value_is_not_a_header(read):
    with pytest.raises(ModelError, match=r"a\[coal\] is empty"):
        read("load,plant\n,coal\n245,gas\n61,wind\n", name="PLANTS")


def test_a_year_can_be_the_named_column_or_the_only_one(read):
    assert read("plant,2019,2024\ncoal,5,6\ngas,7,8\n", part=", 2024") == ({"coal": 6, "gas": 8}, "")
    assert read("plant,2024\ncoal,6\ngas,8\n")[0] == {"coal": 6, "gas": 8}
    assert read("year,2019,2024\ndemand,5,6\n", "{2024, 2019}") == ({2019: 5, 2024: 6}, "")


def test_a_first_line_that_could_be_years_stays_data_with_a_warning(read):
    values, warnings = read("coal,2000\ngas,300\n")
    assert values == {"coal": 2000, "gas": 300}
    assert "`header=0`" in warnings
    assert read("coal,2024\ngas,300\n", options=", header=0") == ({"coal": 2024, "gas": 300}, "")
    assert read("Loads\nplant,2000\ngas,300\n", options=", header=2") == ({"gas": 300}, "")


def test_a_header_of_other_numbers_is_never_summed_as_data(read):
    table = "plant,10,25\ncoal,5,6\ngas,7,8\n"
    with pytest.raises(ModelError, match="header=1"):
        read(table, across="{10, 25}")
    assert read(table, across="{10, 25}", options=", header=1")[0]["gas", 25] == 8


def test_years_that_are_not_the_members_are_refused(read):
    with pytest.raises(ModelError, match="the label 2019 is not in the set"):
        read("plant,2019,2024\ncoal,5,6\ngas,7,8\n", across="{2020, 2025}")


@pytest.mark.parametrize("name", ["PLANTS", "P", "S"])
@pytest.mark.parametrize("header", ["load,plant\n", "a,plant\n", ""])
def test_the_values_may_come_first(read, name, header):
    assert read(header + "137,coal\n245,gas\n61,wind\n", name=name) == (LOADS, "")


def test_values_that_come_first_go_by_their_labels(read):
    assert read("a,plant\n61,wind\n137,coal\n245,gas\n", "{coal, gas, wind}") == (LOADS, "")
    assert read("a,year\n5,2025\n7,2024\n", name="YEARS") == ({2025: 5, 2024: 7}, "")


def test_headings_put_the_labels_of_records_in_order(read):
    values, _ = read("q,p,km\n1,1,0\n1,2,5\n2,1,7\n2,2,0\n", "1..2", across="1..2")
    assert (values[2, 1], values[1, 2]) == (5, 7)


@pytest.mark.parametrize("members", [None, "{coal, gas, wind}"])
@pytest.mark.parametrize(
    "bottom",
    [
        *(f"{word},443\n" for word in ("Total:", "Grand Total", "Summe", "合計", "Итого", "All plants", "")),
        "Average,147.67\n",
        "Mittelwert,148\n",
        "Total,443\nAverage,147.7\nSource: our own survey\n",
        "\nKokku,443\n",
        "Source: EIA, 2024\n",
    ],
)
def test_totals_and_notes_are_skipped_with_a_notice(read, bottom, members):
    values, warnings = read(LINES + bottom, members)
    assert values == LOADS
    assert "is skipped as a" in warnings
    lines = len(bottom.split("\n")) - 1 - bottom.startswith("\n")
    assert read(LINES + bottom, members, f", footer={lines}") == (LOADS, "")


def test_subtotals_and_a_total_on_top_are_skipped(read):
    assert read("plant,load\ncoal,137\ngas,245\nSubtotal,382\nwind,61\nTotal,443\n")[0] == LOADS
    assert read("plant,load\nTotal,443\ncoal,137\ngas,245\nwind,61\n")[0] == LOADS


def test_a_total_by_its_word_alone_is_refused(read):
    last = "Total,500"
    with pytest.raises(ModelError, match=r"t\.csv:5:1: error: .* could be a member or a total"):
        read(f"{LINES}{last}\n")
    assert len(read(f"{LINES}{last}\n", options=", footer=0")[0]) == 4


@pytest.mark.parametrize(
    ("content", "warns"),
    [
        ("a,1\nb,2\nc,3\n", False),
        ("poor,1\naverage,2\ngood,3\nbest,9\n", False),
        ("source,10\nhub,0\nsink,-10\n", False),
        ("coal,100\ngas,200\nwind,300\n", True),
        ("Ayr,120\nEly,235\nBath,145\nRye,500\n", True),
        ("Ayr,137\nEly,245\nBath,61\nRye,147.67\n", True),
        ("low,10\nhigh,30\naverage,18\n", True),
        ("Anna,5\nTom,3\nMax,5\n", True),
        ("Shell,5\nBP,8\nTotal Energies,7\n", True),
    ],
)
def test_a_member_that_looks_like_a_total_by_chance_stays(read, content, warns):
    values, warnings = read(content)
    assert list(values) == [line.split(",")[0] for line in content.splitlines()]
    assert ("is taken as a member" in warnings) == warns


def test_a_town_that_is_the_sum_of_the_others_in_every_column_stays(read):
    values, warnings = read("town,a,b\nAyr,120,12\nEly,235,25\nBath,145,13\nRye,500,50\n")
    assert values == {"Ayr": 120, "Ely": 235, "Bath": 145, "Rye": 500}
    assert '"Rye" is taken as a member' in warnings and "footer=1" in warnings


@pytest.mark.parametrize("heading", ["Total", "Kokku"])
def test_a_column_of_totals_is_skipped_with_a_notice(read, heading):
    table = f"plant,2019,2024,{heading}\ncoal,5,6,11\ngas,7,8,15\nTotal,12,14,26\n"
    values, warnings = read(table, across="{2019, 2024}")
    assert list(values.values()) == [5, 6, 7, 8]
    assert f'the column "{heading}" is skipped' in warnings


@pytest.mark.parametrize(
    ("content", "mark"), [("coal,1.200\ngas,2.450\n", ","), ("coal;1,200\ngas;2,450\n", ".")]
)
def test_a_mark_that_could_set_off_thousands_warns_until_it_is_stated(read, content, mark):
    decimals = {"coal": Fraction("1.2"), "gas": Fraction("2.45")}
    values, warnings = read(content)
    assert values == decimals
    assert warnings.startswith("t.csv:1:6: warning")
    assert f'`decimal="{mark}"` for thousands' in warnings
    assert read(content, options=f', decimal="{mark}"') == ({"coal": 1200, "gas": 2450}, "")
    assert read(content, options=f', decimal="{content[6]}"') == (decimals, "")


def test_another_cell_can_show_the_mark(read):
    assert not read("plant,a,b\ncoal,1.200,0.5\ngas,2.450,3\n")[1]


def test_a_stated_mark_holds_for_every_cell(read):
    assert read("1,5\n2,25\n", "1..2", ', decimal=","')[0] == {1: 1.5, 2: 2.25}
    with pytest.raises(ModelError, match="does not fit the decimal comma"):
        read("coal;1.5\n", options=', decimal=","')


@pytest.mark.parametrize("form", ["${}.00", "{} €", "EUR {}", "£ {}", '"{},00\u00a0zł"', "¥{}"])
def test_money_is_its_amount(read, form):
    table = "".join(f"{plant},{form.format(load)}\n" for plant, load in LOADS.items())
    assert read(table) == read("plant,cost\n" + table) == (LOADS, "")


def test_a_percentage_is_hundredths_with_a_warning(read):
    table = "plant,share\ncoal,21%\ngas,-7.5 %\n"
    values, warnings = read(table)
    assert values == {"coal": Fraction("0.21"), "gas": Fraction("-0.075")}
    assert "`21%` is read as 0.21" in warnings
    assert read(table, options=", percent=0.01") == (values, "")
    assert read(table, options=", percent=1") == ({"coal": 21, "gas": -7.5}, "")


def test_a_unit_in_a_cell_is_named_as_the_cause(read):
    with pytest.raises(ModelError, match="without the unit `MW`"):
        read("plant,load\ncoal,137 MW\ngas,245 MW\n")


@pytest.mark.parametrize("units", [",MW", "-,MW", "[-],[MW]", "unit,€/MWh", "name,%", ",1000 t"])
@pytest.mark.parametrize("part", ["", ', "load"'])
def test_a_line_of_units_is_skipped(read, units, part):
    table = LINES.replace("\n", f"\n{units}\n", 1)
    assert read(table, part=part) == read(table, 'load("t.csv", "plant")', part=part) == (LOADS, "")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1250", ["Łódź", "Plzeň"]),
        ("cp1251", ["уголь", "газ"]),
        ("cp1253", ["Αθήνα", "Πάτρα"]),
        ("shift_jis", ["ポート", "東京"]),
        ("gbk", ["北京", "上海"]),
    ],
)
def test_a_legacy_encoding_is_found_or_stated_or_named(read, encoding, names):
    table, values = "plant,load\n{},1\n{},2\n".format(*names), {names[0]: 1, names[1]: 2}
    assert read(table, "{{{}, {}}}".format(*names), encoding=encoding) == (values, "")
    assert read(table, options=f', encoding="{encoding}"', encoding=encoding) == (values, "")
    assert "`encoding=" in read(table, encoding=encoding)[1]


def test_a_name_in_the_model_shows_the_encoding_of_a_set(write):
    Path("t.csv").write_bytes("\n".join(["вид;цена", "уголь;1", "газ;2"]).encode("cp1251"))
    problem = read_text('set P = load("t.csv"); var x[P] start load("t.csv", "цена");')
    assert [(v.name, v.start) for v in problem.variables] == [("x[уголь]", 1), ("x[газ]", 2)]


def test_an_error_about_garbled_names_points_to_the_encoding(read):
    with pytest.raises(ModelError, match="encoding="):
        read("уголь,1\n" + "газ,2", "{уголь, газ}", encoding="koi8_r")


@pytest.mark.parametrize(
    "content",
    [
        "date,dose,effect,note\n2024-01-05,10,0.3,\n2024-01-06,20,0.5,sick\n2024-01-07,5,,\n",
        "date,dose,effect,note\n5/1/24,10,3,a\n6/1/24,20,1,see 3\n7/1/24,5,1,late, and cold\n",
        "Dose\nTrial 2024\ndate;Dose;effect;note\n;mg;%;\n5.1.24;10;0,3;a\n6.1.24;20;0,5;b\n7.1.24;5;1;c\n",
        "date,dose,effect,note\nMon,10,1,a; b\nTue,20,2,c; d\nWed,5,3,e; f\n",
        "weight,dose\n1,10\n2,20\n4,5\n",
        "patient,dose\n101,10\n102,20\n103,5\n",
        ",dose\n0,10\n1,20\n2,5\n",
        "note,id,dose\na,3,5\nb,1,10\nc,2,20\n",
        "period,dose\n3,5\n1,10\n2,20\n",
    ],
)
def test_a_named_column_is_taken_whatever_stands_beside_it(read, content):
    assert read(content, "1..3", name="S", part=', "dose"') == ({1: 10, 2: 20, 3: 5}, "")


def test_measurements_that_could_number_the_lines_get_a_warning(read):
    table = "date,effect,dose\nMon,3,10\nTue,1,20\nWed,2,5\n"
    values, warnings = read(table, "1..3", part=', "dose"')
    assert values == {1: 10, 2: 20, 3: 5}
    assert '`labels="effect"`' in warnings
    assert read(table, "1..3", part=', "dose", labels=""') == (values, "")
    assert read(table, "1..3", part=', "dose", labels="effect"') == ({1: 20, 2: 5, 3: 10}, "")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("date,dose\nMon,10\nTue,20\nTotal,30\n", "skipped as a total"),
        ("date,dose\nMon,n/a\nTue,20\nWed,5\n", "`n/a`, not a number"),
        ("date,dose,note\n2024-01-05,,sick\n2024-01-06,20\n2024-01-07,5\n", r"a\[1\] is empty"),
        ("date,dose,note\nMon,1,200,ok\nTue,20,\nWed,5,\n", "4 cells, but the header has 3"),
        ("date,dose\nMon,10\nTue,20\n", "has 2 values, but a needs 3"),
        ("date,dosage\nMon,10\nTue,20\nWed,5\n", "Did you mean dosage"),
    ],
)
def test_a_faulty_named_column_is_refused_with_its_cause(read, content, words):
    with pytest.raises(ModelError, match=words):
        read(content, "1..3", part=', "dose"')


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ('decimals=","', "Did you mean decimal"),
        ('decimal=";"', 'decimal cannot be ";"'),
        ('encoding="klingon"', "encoding cannot be"),
        ('encoding="hex"', "encoding cannot be"),
        ("footer=-1", "footer cannot be -1"),
        ("header=9", "no header in line 9"),
        ("header=1, header=1", "an option twice"),
        ('"load", labels="site"', 'no column "site"'),
    ],
)
def test_a_bad_option_is_refused(read, option, words):
    with pytest.raises(ModelError, match=words):
        read(LINES, "{coal, gas, wind}", f", {option}")


def test_a_heading_that_a_param_names_shows_the_header_to_its_set(read):
    years = "plant,2019,2024\ncoal,1900,2100\ngas,2050,1980\n"
    assert read(years, part=', "2024"') == ({"coal": 2100, "gas": 1980}, "")


@pytest.mark.parametrize(
    ("content", "across", "words"),
    [
        ("plant,2019,2024\ncoal,1900,2100\ngas,2050,1980\n", "1..2", "could be a header"),
        ("site,0.5,1,2\ncoal,15,2,7\ngas,25,4,1\n", "1..3", "could be a header"),
        ("built,load,plant\n1998-03-01,4,coal\n2004-11-15,9,gas\n", None, "column 3 could hold"),
        ("remark,load,site\nold,4,coal\nnew,9,gas\n", None, "column 3 could hold"),
        (LINES + "Std dev,92.5\n", None, "could be a total"),
    ],
)
def test_a_set_that_may_have_other_members_than_meant_is_not_silent(read, content, across, words):
    assert words in read(content, across=across, part="" if across else ', "load"')[1]


def test_a_measured_time_does_not_reorder_a_named_column(read):
    values, warnings = read("subject,dose,day\nA,5,3\nB,6,1\nC,7,2\n", "1..3", part=', "dose"')
    assert values == {1: 5, 2: 6, 3: 7}
    assert 'labels="day"' in warnings


def test_a_unit_may_start_with_a_number(read):
    assert read("plant,load\n(-),1000 t\ncoal,21\ngas,3\n") == ({"coal": 21, "gas": 3}, "")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("plant,load\ncoal,1,200\ngas,2,450\n", "3 cells, but the header has 2"),
        ("plant,load\ncoal, $ 1.50 \ngas, $ -  \n", "dash stands for zero"),
        ("plant,load\ncoal,1/2\ngas,3/4\n", "fraction as a decimal"),
    ],
)
def test_a_number_in_a_form_that_is_not_read_is_blamed_itself(read, content, words):
    with pytest.raises(ModelError, match=words):
        read(content)


def test_thousands_set_off_by_spaces_above_a_note_are_one_column(read):
    values, warnings = read('932 296\n615 431\n"Source: EIA, 2024"\n', "{coal, gas}")
    assert values == {"coal": 932296, "gas": 615431}
    assert "could be several" in warnings


def test_the_heading_that_no_param_names_has_the_members(read):
    assert read("load,site\n137,coal\n245,gas\n61,wind\n", part=', "load"') == (LOADS, "")
