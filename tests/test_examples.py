"""The Python examples in the manual give the output that follows them."""

import re
from pathlib import Path

import optuna
import pytest

from mmbo_tune import find_alternatives

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(between):
    pattern = rf"```python\n((?:(?!```).)*)```\s+{between}```text\n(.*?)```"
    return [
        pytest.param(*found, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, found in enumerate(re.findall(pattern, page.read_text("utf-8"), re.DOTALL), 1)
    ]


DECIMAL = re.compile(r" *-?\d+\.(\d+)")


def agrees(printed, shown):
    """Whether the words are the same, and each decimal is within two units of its last digit.

    Another BLAS rounds differently, and the search then ends at slightly other points. It settles
    a top to 1% of the span, which on Himmelblau's function is up to 0.15 either way. So two runs
    can differ by two units of the one decimal that is shown.
    """
    pairs = zip(DECIMAL.finditer(printed), DECIMAL.finditer(shown), strict=False)
    return DECIMAL.sub("#", printed) == DECIMAL.sub("#", shown) and all(
        abs(float(ours[0]) - float(theirs[0])) < 2.5 * 10 ** -len(theirs[1])
        for ours, theirs in pairs
    )


def test_a_wrong_figure_word_or_order_does_not_agree():
    shown = "x=3.1 p=1.00\nx=9.4 p=0.90"
    assert agrees(shown.replace("3.1", "3.2"), shown)
    for right, wrong in (("3.1", "3.4"), ("1.00", "0.97"), ("p=", "q="), ("9.4 ", "")):
        assert not agrees(shown.replace(right, wrong), shown)
    assert not agrees("\n".join(shown.splitlines()[::-1]), shown)


@pytest.mark.parametrize(("code", "output"), examples(""))
def test_example(code, output, capsys, tmp_path, monkeypatch):
    if "set_constraint" in code and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("constraints need Optuna 5")
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    printed = capsys.readouterr().out
    assert agrees(printed, output), printed


def test_the_command_on_the_manuals_table_prints_what_is_shown(cli, tmp_path, monkeypatch):
    pattern = r"```csv\n([^`]*)```\s+```sh\nmmbo-tune ([^`]*)```\s+```text\n([^`]*)```"
    ((table, command, output),) = re.findall(pattern, (ROOT / "docs/tables.md").read_text("utf-8"))
    monkeypatch.chdir(tmp_path)
    Path("runs.csv").write_text(table, encoding="utf-8")
    result = cli(*command.split())
    assert agrees(result.stderr + result.stdout, output), result


MAY_DIFFER = examples(r"Your trials may differ from these:\s+")


@pytest.mark.slow
@pytest.mark.parametrize(("code", "output"), [e for e in MAY_DIFFER if "molecule" in e.values[0]])
def test_most_of_hexanes_minima_are_found(code, output, capsys):
    exec(code, names := {})
    assert 11 <= len(names["result"].optima) <= 15
    assert capsys.readouterr().out.count("optima are listed") == output.count("optima are listed")


@pytest.mark.long
@pytest.mark.parametrize(("code", "output"), [e for e in MAY_DIFFER if "sklearn" in e.values[0]])
def test_a_real_models_report_is_about_as_good_as_the_one_shown(code, output, capsys):
    exec(code, names := {})
    printed = capsys.readouterr().out
    ours, theirs = (
        float(re.search(r"^1 +([\d.]+) .* best$", text, re.MULTILINE)[1])
        for text in (printed, output)
    )
    assert ours == pytest.approx(theirs, abs=0.04)
    assert max(map(len, printed.splitlines())) <= 80
    best, *others = find_alternatives(names["study"])
    for cost, paid in best.costs.items():
        assert any(o.value > best.value - 0.03 and o.costs[cost] <= paid / 2 for o in others)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
