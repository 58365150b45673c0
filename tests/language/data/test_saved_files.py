"""Models in the encodings and spellings that editors and documents give them."""

import codecs
import unicodedata
from pathlib import Path

import pytest

from ddlang.errors import ModelError
from ddlang.language.data.decoding import read_source
from ddlang.language.reader import read_file, read_text
from ddlang.model.check import check_point

MODEL = """# Größe in €
param profit[{"Öl"}] = 1e-1;
var größe in [-2, 5];
minimize 3 * größe - profit["Öl"];
subject to größe <= 4;
subject to größe >= -1;
"""


def assert_is_the_model(problem):
    check = check_point(problem, [2])
    assert (problem.variables[0].name, check.objective, *(abs(r.residual) for r in check.rows)) == (
        "größe",
        5.9,
        2,
        3,
    )
    assert problem.rows[1].position.line == 6


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings_give_the_same_model(tmp_path, encoding, ending):
    (tmp_path / "m.ddm").write_bytes(MODEL.replace("\n", ending).encode(encoding))
    assert_is_the_model(read_file(tmp_path / "m.ddm"))


@pytest.mark.parametrize(
    ("plain", "pasted"),
    [
        ("-", "\u2212"),
        ("-", "\u2013"),
        ("<=", "\u2264"),
        (">=", "\u2a7e"),
        (" * ", "\u00d7"),
        (" * ", "\u00b7"),
        (" ", "\u00a0"),
        (" ", "\u202f"),
        (";", "\u200b\uff1b"),
        ("fi", "\ufb01"),
        ('"Öl"', "\u201cÖl\u201d"),
        ('["Öl"]', unicodedata.normalize("NFD", '["Öl"]')),
        ("var größe", unicodedata.normalize("NFD", "var größe")),
        ("# Größe", "\ufeff# Größe"),
    ],
)
def test_pasted_characters_mean_the_plain_ones(plain, pasted):
    assert_is_the_model(read_text(MODEL.replace(plain, pasted)))


def test_a_sign_inside_quotes_stays_as_typed():
    assert read_text('var x[{"2\u00d74 # a"}];').variables[0].name == "x[2\u00d74 # a]"


def test_a_file_may_mix_utf_8_lines_with_windows_ones(tmp_path):
    (tmp_path / "f").write_bytes("ö\n".encode() + "ö€\n".encode("cp1252") + "äö".encode() + b"\xfc")
    assert read_source(tmp_path / "f").text == "ö\nö€\näöü"


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"PK\x03\x04....", "workbook"),
        (b"var x;\0\0\0\0", "not a text file"),
        (codecs.BOM_UTF16_LE + b"v\0a", "damaged"),
    ],
)
def test_a_file_that_is_not_text_is_refused_by_name(tmp_path, data, words):
    (tmp_path / "m.ddm").write_bytes(data)
    with pytest.raises(ModelError, match=rf"m\.ddm.*{words}"):
        read_file(tmp_path / "m.ddm")


def test_a_missing_file_suggests_its_neighbour(write):
    write("pipes.ddm", "var x;")
    with pytest.raises(ModelError, match=r"Did you mean pipes\.ddm"):
        read_file(Path("pipe.ddm"))
