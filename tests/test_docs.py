"""Run the code that users are shown."""

import doctest
import importlib
import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from skmeb._solvers.registry import DEFAULTS, METHODS, option_names
from tests.test_interface import MODULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def no_windows(monkeypatch, tmp_path):
    matplotlib.use("agg")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, capsys):
    code = "\n".join(code_of(page))
    exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
    printed = iter(capsys.readouterr().out.splitlines())
    for shown in re.findall(r"# -> (.*)", code):
        assert shown in printed  # which consumes the lines, so the order counts too


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_shows_something(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert pyplot.get_fignums() if script.name.startswith("plot") else capsys.readouterr().out


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module):
    module, runner = importlib.import_module(module), doctest.DocTestRunner()
    for name in module.__all__:
        for test in doctest.DocTestFinder().find(
            getattr(module, name), name, module=False, globs={}
        ):
            assert not runner.run(test).failed


def test_every_solver_and_option_is_documented():
    page = (ROOT / "docs" / "solvers.md").read_text("utf-8")
    methods = [method for table in METHODS.values() for method in table.values()]
    names = {*DEFAULTS, *(option for method in methods for option in option_names(method))}
    assert {name for name in names if f'"{name}"' not in page} == set()
