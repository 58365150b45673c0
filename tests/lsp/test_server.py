"""`ddlang lsp`, as an editor meets it. DDLANG_FUZZ multiplies the half-typed files."""

import asyncio
import math
import os
import re
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.editor import Editor
from support.effort import share_of

from ddlang.lsp.worker import NoAnswer, Worker

ROOT = Path(__file__).parents[2]
ERROR, WARNING, NOTE = 1, 2, 3
MODEL = """set S = {a, b}; param c[S] = [1.5, 2];
# Tonnes ``` a day
var x[S] in [1, 4]; var y in [-1, 2]; var z in {1, 2.5, 7}; var on binary;
def f(t) = t^2 + 1;
let gain[i in S] = c[i]*log(x[i]) - exp(y);
let jump = y if y < 1 else y - 5;
minimize cost: sum(gain[i] for i in S if i != "b") + f(y)/z + jump;
subject to r[i in S]: on == 1 => x[i]*y <= gamma(x[i]);
set T = 0..4 by 2; set NEAR[t in T] = {k for k in T if k > t}; check card(NEAR[0]) == 2;
var u[T] in {0} union [2, 5]; def mix(v) = sum(v[t]^2 for t in T);
subject to ring[t in T]: u[t] <= u[prevw(t, T)] or mix(u) <= 9;
"""
NOISY = """import os, sys
from pathlib import Path
from ddlang import function

Path(__file__).with_name("ran").touch()
print("from Python", flush=True)
os.write(1, b"from below Python")
sys.stdin.read()

@function(monotone="increasing")
def cube(x):
    "The volume."
    return x**3
"""
USES_PYTHON = 'use "noisy.py";\nvar x in [0, 2]; var spare;\nminimize cube(x);'


@pytest.fixture(scope="module")
def editor():
    with Editor() as started:
        yield started
        assert started.close() == 0


@pytest.fixture
def uri(tmp_path):
    return (tmp_path / "my modèle.ddm").as_uri()


def spans(found):
    ends = [(one["range"]["start"], one["range"]["end"]) for one in found]
    return [(a["line"], a["character"], b["line"], b["character"]) for a, b in ends]


def hover(editor, uri, text, word):
    before = text[: text.index(word)].split("\n")
    while "Ask again" in str(found := editor.at("hover", uri, len(before) - 1, len(before[-1]))):
        pass
    return re.sub(" +", " ", found["contents"]["value"])


def test_the_messages_are_those_of_check_and_follow_each_edit(editor, uri, command, write):
    text = "var x in [-1, 1];\nvar spare;\nminimize log(x);"
    editor.type(uri, text)
    found, printed = editor.messages(uri, bool), command("check", write("m.ddm", text)).stderr
    assert spans(found) == [(1, 4, 1, 9), (2, 9, 2, 12)]
    assert [one["severity"] for one in found] == [WARNING] * 2
    assert all(line in printed for one in found for line in one["message"].split("\n"))
    editor.type(uri, "var x in [1, 2]\nminimize log(x);")
    found = editor.messages(uri, bool)
    assert (found[0]["severity"], spans(found)) == (ERROR, [(0, 14, 0, 15)])
    editor.tell("textDocument/didClose", textDocument={"uri": uri})
    editor.messages(uri, lambda found: not found)
    assert editor.at("hover", uri, 0, 4) is None


def test_places_count_utf16_units_in_spite_of_marks_and_line_endings(editor, uri):
    editor.type(uri, "\ufeffvar \U0001d465; #\x0c\r\n# \u2028\r\nsubject to \U0001d465 \u2264 e\u0301e;\r\n")
    assert spans(editor.messages(uri, bool)) == [(2, 16, 2, 19)]
    assert spans([editor.at("definition", uri, 2, 11)]) == [(0, 5, 0, 7)]


def test_an_error_in_a_table_is_shown_where_the_table_is_named(editor, uri, tmp_path):
    (tmp_path / "c.csv").write_text("v\n1\nmany\n3\n")
    editor.type(uri, 'var x;\nparam c[1..3] = load("c.csv", "v");')
    (found,) = editor.messages(uri, bool)
    assert spans([found]) == [(1, 21, 1, 28)] and found["message"].startswith("c.csv:3:1: ")
    assert found["relatedInformation"][0]["location"]["uri"] == (tmp_path / "c.csv").as_uri()
    assert editor.at("definition", uri, 1, 23)["uri"] == (tmp_path / "c.csv").as_uri()
    (tmp_path / "c.csv").write_text("v\n1\n2\n3\n")
    editor.tell("textDocument/didSave", textDocument={"uri": uri})
    editor.messages(uri, lambda found: found and "never used" in found[0]["message"])


def test_hover_gives_facts_ranges_and_directions(editor, uri):
    editor.type(uri, MODEL + "let half_typed = 2*(")
    term = hover(editor, uri, MODEL, "gain")
    lower, upper = map(float, re.search(r"range \[(.*), (.*)\]", term).groups())
    least, greatest = -math.exp(2), 1.5 * math.log(4) - math.exp(-1)
    assert least - 1e-4 < lower <= least and greatest <= upper < greatest + 1e-4
    assert "increasing in x[a]\ndecreasing in y\n" in term and 'the first of 2 (where i = "a")' in term
    assert "no proven direction in x[a]" in hover(editor, uri, MODEL, "*y")
    assert "The gamma function" in hover(editor, uri, MODEL, "gamma")
    assert '2 members: {"a", "b"}' in hover(editor, uri, MODEL, "S if")
    assert "value 1.5" in hover(editor, uri, MODEL, "c[i]")
    assert hover(editor, uri, MODEL, "x[S]").startswith("````ddm\n# Tonnes ``` a day\nvar x[S]")
    # Each branch rises, and the whole does not.
    assert "increasing" not in hover(editor, uri, MODEL, "jump")


def test_the_manual_shows_a_real_hover(editor, uri):
    editor.type(uri, text := (ROOT / "examples" / "first.ddm").read_text("utf-8"))
    shown = re.search(r"(?s)```text\n.*?```", (ROOT / "docs" / "editors.md").read_text("utf-8"))[0]
    assert hover(editor, uri, text, "tanh").endswith(re.sub(" +", " ", shown))


def test_completion_and_definition_reach_into_used_files(editor, uri, tmp_path):
    (tmp_path / "shared.ddm").write_text('use "shared.ddm";\ndef loss(q) = q^2;', "utf-16")
    editor.type(uri, 'use "shared.ddm";\nminimize loss(1) + tanh(')
    found = editor.at("definition", uri, 1, 10)
    assert (found["uri"], spans([found])) == ((tmp_path / "shared.ddm").as_uri(), [(1, 4, 1, 8)])
    assert editor.at("definition", uri, 1, 20)["uri"].endswith(".py")
    items = {item["label"]: item for item in editor.at("completion", uri, 1, 24)}
    assert items["loss"]["detail"] == "def loss(q) = q^2;"
    assert "increasing" in editor.ask("completionItem/resolve", **items["tanh"])["documentation"]


def test_python_is_read_and_not_run(editor, uri, tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    editor.type(uri, USES_PYTHON)
    (found,) = editor.messages(uri, bool)
    assert found["severity"] == NOTE and "--allow-python" in found["message"]
    assert '@function(monotone="increasing")\ndef cube(x):\n "The volume."' in hover(
        editor, uri, USES_PYTHON, "cube"
    )
    assert spans([editor.at("definition", uri, 2, 9)]) == [(10, 4, 10, 8)]
    assert not (tmp_path / "ran").exists()


def test_python_that_is_allowed_may_print_read_die_and_hang(uri, tmp_path):
    (tmp_path / "noisy.py").write_text(NOISY)
    (tmp_path / "dies.py").write_text("import os\nos._exit(3)")
    (tmp_path / "hangs.py").write_text("import time\ntime.sleep(1000)")
    with Editor("--allow-python", "--stdio", encodings=["utf-8"]) as editor:
        editor.type(uri, USES_PYTHON)
        assert "spare is never used" in editor.messages(uri, bool)[0]["message"]
        assert (tmp_path / "ran").exists()
        editor.type(uri, 'use "dies.py";')
        assert "died" in editor.messages(uri, bool)[0]["message"]
        editor.type(uri, 'use "hangs.py"; let é = y;')
        assert spans(editor.messages(uri, bool)) == [(0, 25, 0, 26)]
        editor.type(uri, "var spare;")
        assert "never used" in editor.messages(uri, bool)[0]["message"]
        editor.type(uri, 'use "hangs.py";')
        editor.messages(uri)
        assert editor.close() == 0


def test_a_worker_gives_up_at_its_limit():
    worker = Worker(limit=0.05, grace=0)
    with pytest.raises(NoAnswer, match="more than"):
        asyncio.run(worker.call(time.sleep, 1000))


EXAMPLES = [ROOT / "examples" / f"{name}.ddm" for name in ("first", "options")]
TEXTS = [MODEL, *(path.read_text("utf-8") for path in EXAMPLES)]
SCRAPS = [
    *"()[]{},;:\"'#*^-\r\n\0\ufeff\u2264\u2028\U0001d465\ud800",
    "..",
    " for ",
    " in ",
    " if ",
    "use ",
    "1/0",
]


@st.composite
def half_typed(draw):
    """A model with a stretch missing, such as the rest of a line or of the file, and the cursor there."""
    text = draw(st.sampled_from(TEXTS))
    cut = draw(st.randoms(use_true_random=False)).randrange(len(text))
    resumed = draw(st.sampled_from([cut, cut + 1, cut + 5, text.index("\n", cut), len(text)]))
    typed = text[:cut] + "".join(draw(st.lists(st.sampled_from(SCRAPS), max_size=2)))
    return typed + text[resumed:], typed.count("\n"), len(typed.rpartition("\n")[2])


@settings(max_examples=share_of(60) * int(os.environ.get("DDLANG_FUZZ", "1")))
@given(case=half_typed(), back=st.integers(-2, 20))
def test_no_half_typed_file_crashes_the_server(editor, case, back):
    (text, line, character), uri = case, "untitled:half"
    editor.type(uri, text)
    answers = [editor.at(request, uri, line, max(character - back, 0)) for request in ("hover", "definition")]
    answers += [editor.at("completion", uri, line, character), found := editor.messages(uri)]
    assert not re.search("is not (analysed|fully checked)", str(answers))
    widths = [len(one.encode("utf-16-le", "surrogatepass")) // 2 for one in re.split("\r\n|\r|\n", text)]
    for first, start, last, end in spans(found):
        assert (first, start) <= (last, end) and start <= widths[first] and end <= widths[last]
