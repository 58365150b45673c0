"""The README shows what the product does."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BLOCKS = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"), re.S | re.M)


def test_the_first_model_is_the_example_and_prints_what_is_shown(command):
    (_, model), (_, session) = BLOCKS[:2]
    example = ROOT / "examples" / "first.ddm"
    assert model == example.read_text(encoding="utf-8")
    shown, printed = (
        dict(line.split()[:2] for line in text.splitlines() if line and not line.startswith("$"))
        for text in (session, command("run", str(example)).stdout)
    )
    assert printed.keys() == shown.keys() and printed["status"] == shown["status"]
    for name in ("objective", "bound", "fins", "thickness", "height"):
        assert float(printed[name]) == pytest.approx(float(shown[name]), rel=1e-4)


@pytest.mark.parametrize("code", [text for language, text in BLOCKS if language == "python"])
def test_each_python_example_prints_its_comment(capsys, code):
    exec(compile(code, "README.md", "exec"), {"__name__": "readme"})
    assert capsys.readouterr().out.strip() == code.rsplit("# ", 1)[1].strip()


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_links_between_pages_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], target
