"""The code that users copy must run."""

import contextlib
import dataclasses
import inspect
import re
import runpy
import shlex
from pathlib import Path
from unittest import mock

import pytest

import jaxmcf
from jaxmcf.cli import main
from jaxmcf.formats.readers import reading
from jaxmcf.formulation.costs.traffic import CURVES
from jaxmcf.model.costs.named import FUNCTIONS
from jaxmcf.model.costs.travel_time import TRAFFIC_OBJECTIVES
from jaxmcf.verification.formulas import DELAYS, MARGINALS

ROOT = Path(__file__).parents[2]
ALL_PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in ALL_PAGES if "```python" in page.read_text("utf-8")]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize("page", ["README.md", "docs/tutorials.md"])
def test_commands_run(page):
    commands = re.findall(
        r"^jaxmcf (\w+ examples/.*|compare .*)", (ROOT / page).read_text("utf-8"), re.MULTILINE
    )
    assert commands
    for command in commands:
        assert main(shlex.split(command, comments=True)) == 0, command


def test_the_api_page_has_every_public_name_and_argument():
    page, public = (ROOT / "docs/api.md").read_text("utf-8"), {}
    for name in set(jaxmcf.__all__) - {"__version__", "InputError", "Status", "Solution"}:
        if inspect.ismodule(item := getattr(jaxmcf, name)):
            public |= {f"{name}.{inner}": getattr(item, inner) for inner in item.__all__}
        else:
            public[name] = item
    for name, item in public.items():
        arguments = (argument for argument in inspect.signature(item).parameters if argument[0] != "_")
        assert f"`{name}({', '.join(arguments)})`" in page
    for name in (*dir(jaxmcf.Solution), *(field.name for field in dataclasses.fields(jaxmcf.Solution))):
        assert name.startswith("_") or re.search(rf"`{name}(\(\))?`", page), name


@pytest.mark.parametrize("page", ALL_PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.fixture
def own_tables():
    """The recipes add to the tables of costs, objectives and formats."""
    with contextlib.ExitStack() as stack:
        for table in (DELAYS, FUNCTIONS, TRAFFIC_OBJECTIVES, CURVES, MARGINALS):
            stack.enter_context(mock.patch.dict(table))
        stack.enter_context(mock.patch.object(reading, "FORMATS", reading.FORMATS))
        yield


@pytest.mark.usefixtures("clone", "own_tables")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_python_blocks_run_and_print_what_they_say(page, capsys):
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(block, {})
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", block)


@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/*/*.py")), ids=lambda script: f"{script.parent.name}/{script.name}"
)
def test_the_examples_run_and_check_themselves(script, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    with pytest.raises(SystemExit) as ending:
        runpy.run_path(str(script), run_name="__main__")
    assert not ending.value.code


def test_the_changelog_begins_with_this_version():
    assert (
        re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text("utf-8"), re.MULTILINE)[0]
        == jaxmcf.__version__
    )
