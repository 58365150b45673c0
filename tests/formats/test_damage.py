"""Any input gives a model or a located error."""

import random
import re

import pytest
from formats.samples import BLEND_LP, BLEND_MPS, PIPES, TANK, binary_nl, gms_program, nl_objective
from support.effort import share_of

from ddlang.errors import ModelError
from ddlang.formats.ddm.writer import ddm_text
from ddlang.language import limits
from ddlang.model.exact import evaluate

SAMPLES = {
    "text": ("nl", TANK.encode()),
    "binary": ("nl", binary_nl(TANK)),
    "gams": ("gms", PIPES.rstrip().encode()),
    "lp": ("lp", BLEND_LP.rstrip().encode()),
    "mps": ("mps", BLEND_MPS.rstrip().encode()),
}
SPLICES = (
    b"0 -1 1e999 999999999999 nan inf o54 o64 o5 o1 v5 f0 n h s V J b r # \n \0 \xff \xff\xff\xff\x7f "
    b"( ) , ; .. ** / $ % ' =e= .lo power( centropy( solve all model \n$if \n$set \n$oninline \n*"
).split(b" ")


def is_located(error):
    return error.position is not None or "model." in error.message


def damaged(data, rng):
    pieces = re.findall(rb"[\w.]+|.", data, re.DOTALL)
    for _ in range(rng.choice([1, 1, 2, 4])):
        start = rng.randrange(len(pieces))
        replacement = rng.choice([[], [rng.choice(SPLICES)], [rng.choice(pieces)], [rng.randbytes(1)]])
        pieces[start : start + rng.choice([0, 1, 1, 3])] = replacement
    return b"".join(pieces)


@pytest.mark.parametrize(("suffix", "data"), SAMPLES.values(), ids=SAMPLES)
def test_a_file_cut_at_any_byte_is_an_error(read, suffix, data):
    for length in range(len(data)):
        with pytest.raises(ModelError) as refusal:
            read(suffix, data[:length])
        assert is_located(refusal.value)


@pytest.mark.parametrize(("suffix", "data"), SAMPLES.values(), ids=SAMPLES)
def test_random_damage_gives_a_model_or_a_located_error(read, suffix, data):
    rng, outcomes = random.Random(0), set()
    for _ in range(share_of(600)):
        try:
            problem = read(suffix, damaged(data, rng))
        except ModelError as error:
            assert is_located(error)
            outcomes.add("error")
        else:
            assert ddm_text(problem).startswith("var ")
            outcomes.add("model")
    assert outcomes == {"error", "model"}


@pytest.mark.parametrize("form", [str, binary_nl])
@pytest.mark.parametrize(
    ("old", "new"),
    [(" 5 3 1", " 1000000000 3 1"), (" 5 3 1", " 5 1000000000 1"), ("o54\n3", "o54\n1000000000")],
    ids=["variables", "rows", "terms"],
)
def test_a_count_of_a_billion_is_refused_before_anything_is_made(read, form, old, new):
    with pytest.raises(ModelError, match="1,000,000,000"):
        read("nl", form(TANK.replace(old, new)))


@pytest.mark.parametrize(("suffix", "data"), SAMPLES.values(), ids=SAMPLES)
@pytest.mark.parametrize("limit", ["FILE_BYTES", "OPERATORS", "ENTRIES", "NODES"])
def test_each_limit_on_size_holds(read, monkeypatch, suffix, data, limit):
    monkeypatch.setattr(limits, limit, 4)
    with pytest.raises(ModelError, match="the limit is 4"):
        read(suffix, data)


def nested(suffix, depth):
    if suffix == "nl":
        return nl_objective("o15," * depth + "v0")
    return gms_program("abs(" * depth + "x" + ")" * depth)


@pytest.mark.parametrize("suffix", ["nl", "gms"])
def test_nesting_is_read_up_to_its_limit_and_refused_past_it(read, suffix):
    assert evaluate(read(suffix, nested(suffix, limits.NESTING)).expressions()[0], [-3, 0, 0]) == 3
    with pytest.raises(ModelError, match="nested too deeply"):
        read(suffix, nested(suffix, 200_000))


def test_a_long_chain_of_additions_is_not_nesting(read):
    count = 2 * limits.NESTING
    problem = read("nl", nl_objective("o0," * count + "v0," * count + "v1"))
    assert evaluate(problem.objective, [1, 5]) == count + 5


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (gms_program(after="x.up = 9**(9**(9**9));"), "range|too large"),
        (gms_program("1e999999999"), "range"),
        (gms_program("1e-999999999"), "range"),
        (gms_program("1" * 100_000), "digits"),
        (gms_program("round(x, 1e9)"), "decimal places"),
        (gms_program(after="$set a 1\n" + "$set a %a%%a%\n" * 60), "longer than"),
    ],
    ids=["tower", "huge", "tiny", "long", "places", "doubling"],
)
def test_short_text_cannot_ask_for_endless_work(read, text, words):
    with pytest.raises(ModelError, match=words):
        read("gms", text)
