import io
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from ddlang.errors import ModelError
from ddlang.language.reader import read_text
from ddlang.model.exact import evaluate

SETS = 'set P = 1..3; set F = {water, "Öl"};'
INDICES = {"F": "f", "P": "p", "P, F": "p, f", "F, P": "f, p", "P, P": "p, q", "F, F, F": "f, g, h"}
PRICES = [Fraction(3, 2), -1200]
FLOWS = [Fraction(3, 2), 2, 3, 4, 5, 6]


@pytest.fixture
def load(write):
    """The exact values of a param over the sets, in order."""

    def load_values(sets, content, file="t.csv", column="", condition=""):
        Path(file).write_bytes(content if isinstance(content, bytes) else content.encode())
        names = INDICES[sets]
        loops = ", ".join(f"{i} in {s}" for i, s in zip(names.split(","), sets.split(","), strict=True))
        arguments = f'"{file}", "{column}"' if column else f'"{file}"'
        param = f"param a[{loops} {condition}] = load({arguments});"
        problem = read_text(f"{SETS} {param} var x[{loops} {condition}] in [a[{names}], inf];")
        return [variable.lower and evaluate(variable.lower) for variable in problem.variables]

    return load_values


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n-1200\n",
        "1.5,-1200",
        "price\n1.5\n\n-1.2E3\n",
        "water,1.5\nÖl,-1200\n",
        "fluid,price\r\nöL , -1200\r\n WATER,+1.50\r\n",
        "Öl,water\n-1200,1.5\n",
        'Prices; all of them, in 2024\n\nfluid,price\nwater,1.5\n,\nÖl,"-1,200"\nSource: a guess\n',
        "fluid;price\nwater;1,5\nÖl;-1.200\n",
        "fluid;price;;\nwater;1,500;;\nÖl;\u22121\u00a0200;;\n",
        "water;1.5\nÖl;-1'200\n",
        'water,"1,5"\nÖl,-1200\n',
        "water\t1,5\nÖl\t-1200\n",
        ',,\n,"water","1.5"\n,"Öl","-1200"\n',
        "sep=;\n1,5\n-1200\n",
        "price,fluid\n1.5,water\n-1200,Öl\n",
        "fluid,price,remark\nwater,1.5,checked\nÖl,-1200,\n",
        "fluid,b,A\nwater,9,1.5\nÖl,9,-1200\n",
        "water,1.5\nO\u0308l,-1200\n",
        *("water,1.5\nÖl,-1200\n".encode(name) for name in ("utf-8-sig", "utf-16", "cp1252", "cp850")),
    ],
)
def test_one_column_reads_the_same_however_it_was_saved(load, content):
    assert load("F", content) == PRICES


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4\n5,6\n",
        "# saved by numpy\n1.5e+00 2\n  3   4\n5 6\n",
        ",water,Öl\n1,1.5,2\n2,3,4\n3,5,6\n",
        "Flows\npipe;öl;Water\n3;6;5\n1;2;1,5\n2,0;4;3\n",
        "water,Öl\n1,1.5,2\n2,3,4\n3,5,6\n",
        "Öl,water\n2,1.5\n4,3\n6,5\n",
        "# Öl water\n2 1.5\n4 3\n6 5\n",
        "3,5,6\n1,1.5,2\n2,3,4\n",
        "fluid,1,2,3\nÖl,2,4,6\nwater,1.5,3,5\n",
        "Öl,water,pipe,note\n2,1.5,1,a\n4,3,2,b\n6,5,3,c\n",
        "pipe,fluid,flow\n3,Öl,6\n1,water,1.5\n1,Öl,2\n2,water,3\n2,Öl,4\n3,water,5\n",
        "fluid,pipe,flow\nÖl,3,6\nwater,1,1.5\nÖl,1,2\nwater,2,3\nÖl,2,4\nwater,3,5\n",
    ],
)
def test_grids_and_records_read_the_same(load, content):
    assert load("P, F", content) == FLOWS


def test_numbers_may_label_both_rows_and_columns(load):
    assert load("P, P", ",3,2,1\n2,6,5,4\n1,3,2,1\n3,9,8,7\n") == [*range(1, 10)]
    assert load("P, P", "1,2,3\n4,5,6\n7,8,9\n") == [*range(1, 10)]


def test_a_grid_for_three_sets_has_two_columns_of_labels(load):
    rows = ",,water,Öl\nwater,water,1,2\nwater,Öl,3,4\nÖl,water,5,6\nÖl,Öl,7,8\n"
    assert load("F, F, F", rows) == [*range(1, 9)]


def test_cells_that_a_condition_leaves_out_may_hold_anything(load):
    assert load("P, P", "to,1,2,3\n1,-,7,8\n2,,-,9\n3,,,-\n", condition="if p < q") == [7, 8, 9]


def test_a_column_can_be_named(load):
    assert load("F", "fluid,cost,mass\nÖl,-1200,1\nwater,1.5,2\n", column="Cost") == PRICES
    assert load("F", "mass,cost\n1,1.5\n2,-1200\n", column="mass") == [1, 2]


def test_a_tsv_file_of_one_column_may_have_decimal_commas(load):
    assert load("F", "1,5\n-1200\n", "t.tsv") == PRICES


def test_a_table_may_hold_inf(load):
    assert load("F", "water,-Inf\nÖl,2\n") == [None, 2]


def test_the_set_shows_which_code_page_a_table_is_in(write):
    Path("t.csv").write_bytes("пыль,1\nлёд,2\n".encode("cp1251"))
    problem = read_text('var x[{"лёд", "пыль"}] start load("t.csv");')
    assert [variable.start for variable in problem.variables] == [2, 1]


@pytest.mark.parametrize(
    ("sets", "content", "place", "words"),
    [
        ("F", "water,\nÖl,2\n", "t.csv:1:6", "the cell for a[water] is empty"),
        ("F", "water,1\nÖl,n/a\n", "t.csv:2:4", "a[Öl] is `n/a`, not a number"),
        ("F", "water,1\nÖl,NaN\n", "t.csv:2:4", "not a number"),
        ("F", "water,5 kg\nÖl,2\n", "t.csv:1:7", "without the unit `kg`"),
        ("F", "5 kg\n2 kg\n", "t.csv:1:1", "without the unit `kg`"),
        ("F", "water,(5)\nÖl,2\n", "t.csv:1:7", "write a minus sign"),
        ("F", "water,$5\nÖl,2 €\n", "t.csv:2:4", "another currency"),
        ("F", "water,1\n", "<model>", "t.csv has no value for a[Öl]"),
        ("F", "watr,1\nÖl,2\n", "t.csv:1:1", 'Did you mean "water"?'),
        ("F", "water,1\ngas,7\n", "t.csv:2:1", '"gas" is not in the set'),
        ("F", "water,1\nÖl,2\nWATER,3\n", "t.csv:3:7", "given twice"),
        ("F", "water;1.234\nÖl;2\n", "t.csv:1:7", "could be 1234 or a decimal"),
        ("F", 'water,"1,234"\nÖl,2\n', "t.csv:1:7", "could be 1234 or a decimal"),
        ("F", "water;1,5\nÖl;2.5\n", "t.csv:2:4", "does not fit the decimal comma"),
        ("F", "water,1,5\nÖl,2,5\n", "t.csv:1:9", "this line has 3 cells"),
        ("F", "1,5\n2,25\n", "t.csv", "sep=;"),
        ("F", "1 200\n2 300\n", "t.csv:1:1", "one number or several"),
        ("F", "Wasser,Oel\n1,2\n", "t.csv:1:1", '"Wasser" is not in the set'),
        ("F", "n/a\n2\n", "<model>", "taken for a heading"),
        ("F", "", "<model>", "has no numbers"),
        ("P", "0,2\n1,3\n2,1\n", "t.csv:1:1", "the label 0 is not in the set"),
        ("P", "p,v\n1,2\n2,3\n4,1\n", "t.csv:4:1", "the label 4 is not in the set"),
        ("P", "1\n2\n3\n4\n", "<model>", "has 4 values, but a needs 3"),
        ("P, F", "1,2\n3\n5,6\n", "t.csv:2:2", "the cell for a[2,Öl] is empty"),
        ("P, F", "1,2\n3,4\n", "<model>", "has 2 rows, but a needs 3"),
        ("P, F", ",water,oil\n1,1,2\n2,3,4\n3,5,6\n", "t.csv:1:8", '"oil" is not in the set'),
        ("P, F", ",Wasser,Oel\n1,1,2\n2,3,4\n3,5,6\n", "t.csv:", "is not in the set"),
        ("P, P", "from,to,km\n1,2,5\n2,3,6\n3,1,7\n", "<model>", "no value for a[1,1]"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cell_and_the_cause(load, sets, content, place, words):
    with pytest.raises(ModelError) as caught:
        load(sets, content)
    assert str(caught.value).startswith(place)
    assert words in str(caught.value)


def test_a_label_that_fits_two_members_is_refused(write):
    write("t.csv", "co,1\nCO,2\n")
    with pytest.raises(ModelError, match="could mean"):
        read_text('param a[{Co, CO}] = load("t.csv");')


def test_a_table_that_fits_two_layouts_is_refused(write):
    write("t.csv", "1,5\n")
    with pytest.raises(ModelError, match="can be read as"):
        read_text('var x[1..2] start load("t.csv");')


def test_start_values_from_a_table_may_be_blank_or_missing(write):
    write("t.csv", "pipe,start\n3,0.5\n1,\n")
    assert [v.start for v in read_text('var x[1..3] start load("t.csv");').variables] == [None, None, 0.5]


@pytest.mark.parametrize("content", ["7", "rate\n7\n", "other,1\nRate,7\n", "other,rate\n1,7\n"])
def test_a_scalar_is_the_only_value_or_the_one_with_its_name(write, content):
    write("t.csv", content)
    assert evaluate(read_text('param rate = load("t.csv"); minimize rate;').objective) == 7


def members(arguments):
    return [v.index[0] for v in read_text(f"set FLUIDS = load({arguments}); var x[FLUIDS];").variables]


@pytest.mark.parametrize(
    "content",
    [
        "water\nbrine 2\n",
        "Fluid\nwater\n\nbrine 2\n",
        "Our list of fluids\nname\nwater\nbrine 2\n",
        "water,1\nbrine 2,2\n",
        "water,n/a\nbrine 2,2\n",
        "stuff,price\n,EUR\nwater,\nbrine 2,2\n",
        "Prices\nstuff;price\nwater;1,5\nbrine 2;2\n",
        ",1,2\nwater,5,7\nbrine 2,6,9\n",
        "fluid,1,2\nwater,5,7\nbrine 2,6,9\n",
        "stuff,pipe,flow\nwater,1,5\nwater,2,6\nbrine 2,1,7\n",
    ],
)
def test_a_set_is_the_first_column_without_its_header(write, content):
    write("t.csv", content)
    assert members('"t.csv"') == ["water", "brine 2"]


def test_a_set_can_come_from_a_named_column_or_from_json(write):
    write("t.csv", "town,year\nAyr,2024\nEly,007\n")
    write("t.json", '{"list": ["a", 2], "table": {"b": 1}}')
    assert members('"t.csv", "year"') == [2024, "007"]
    assert (members('"t.json", "list"'), members('"t.json", "table"')) == (["a", 2], ["b"])


@pytest.mark.parametrize(
    "content",
    [
        "stuff,1,2\nwater,5,9\n",
        "stuff,colour\nwater,blue\n",
        "water,1\noil,2\nTotal,4\n",
        "water,\noil,2\n",
        "stuff,price\n",
        "Prices,2024\nstuff,price\noil,2\n",
    ],
)
def test_a_line_that_may_not_be_a_member_is_refused(write, content):
    write("t.csv", content)
    with pytest.raises(ModelError, match="could be a"):
        members('"t.csv"')


@pytest.mark.parametrize(
    "content", ["[[1.5, 2], [3, 4], [5, 6]]", '{"3": [5, 6], "1": {"öl": 2, "water": 1.5}, "2": [3, 4e0]}']
)
def test_json_nests_one_level_for_each_set(load, content):
    assert load("P, F", content, "t.json") == FLOWS


def test_json_keeps_every_digit(load):
    assert load("F", "[0.10000000000000000001, 1]", "t.json")[0] == Fraction(10**19 + 1, 10**20)


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_an_array_file_is_read_by_place_in_either_order(load):
    array = np.array([[1.5, 2], [3, 4], [5, 6]], dtype=">f4")
    assert load("P, F", npy(array), "t.npy") == load("P, F", npy(np.asfortranarray(array)), "t.npy") == FLOWS


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("t.json", '{"water": 1,', "t.json:1:13: error: this is not JSON"),
        ("t.json", '{"water": 1, "Öl": null}', "in t.json, a[Öl] is empty"),
        ("t.json", '{"water": 1, "Öl": 2, "water": 3}', "given twice"),
        ("t.json", "[1, NaN]", "not a number"),
        ("t.json", "[1, 1e999]", "too large"),
        ("t.json", "5", "holds one value"),
        ("t.npy", npy(np.ones(3)), "needs 2 items, but is given 3"),
        ("t.npy", npy(np.ones((2, 2))), "is one value"),
        ("t.npy", npy(np.ones(2))[:-3], "not a whole .npy file"),
        ("t.npy", npy(np.array([1, None])), "never loaded"),
        ("t.npy", npy(np.ones(2) * 1j), "complex"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_bad_json_and_arrays_are_refused(load, file, content, words):
    with pytest.raises(ModelError) as caught:
        load("F", content, file)
    assert words in str(caught.value)
