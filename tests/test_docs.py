"""The examples in the manual and the docstrings run, and the manual covers the API."""

import doctest
import inspect
import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib import pyplot

import fastsurv as fs
from fastsurv._cli.main import main

ROOT = Path(__file__).parents[1]
TEXTS = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
WITH_EXAMPLES = [path for path, text in TEXTS.items() if "```python" in text]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda path: path.name)
def test_examples(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", TEXTS[page], re.DOTALL)), {})
    pyplot.close("all")
    for command in re.findall(r"^fastsurv (\w+ examples/.*)$", TEXTS[page], re.MULTILINE):
        assert main(shlex.split(command)) == 0
    printed = capsys.readouterr().out
    for shown in re.findall(r"```text\n(.*?)```", TEXTS[page], re.DOTALL):
        assert shown in printed


@pytest.mark.parametrize(
    "name", [name for name in fs.__all__ if ">>>" in (getattr(fs, name).__doc__ or "")]
)
def test_docstrings(name):
    (test,) = doctest.DocTestFinder().find(getattr(fs, name), name, module=False, globs={})
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("name", sorted({*fs.reference.__all__, "njit_logrank", "report"}))
def test_docstring_has_every_section_and_parameter(name):
    function = getattr(getattr(fs, name), "py_func", getattr(fs, name))
    _, *parts = re.split(r"(\w+)\n-{4,}\n", inspect.getdoc(function))
    assert parts[::2] == ["Parameters", "Returns", "References", "Examples"]
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", parts[1], re.MULTILINE)))
    assert listed == list(inspect.signature(function).parameters)


def test_api_page_names_everything_public():
    page = TEXTS[ROOT / "docs" / "api.md"]
    assert [
        name for name in fs.__all__ if name[0] != "_" and not re.search(f"`{name}[`(]", page)
    ] == []


def test_links_lead_somewhere():
    links = [
        (page, link) for page, text in TEXTS.items() for link in re.findall(r"\]\(([^)#]+)", text)
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
