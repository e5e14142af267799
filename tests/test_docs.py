"""The examples in the manual and the docstrings run, and the manual covers the API."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import fastsurv as fs

ROOT = Path(__file__).parents[1]
TEXTS = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
WITH_EXAMPLES = [path for path, text in TEXTS.items() if "```" in text]


def blocks(page, language):
    return "".join(re.findall(f"```{language}\n(.*?)```", TEXTS[page], re.DOTALL))


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda path: path.name)
def test_examples(page, tmp_path, monkeypatch, capfd):
    """But for the lines that install and make, which ``.ci/run`` follows."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
    script = re.sub(r"(?m)^(pip|make|python3 -m venv) .*$", "", blocks(page, "sh"))
    subprocess.run(["sh", "-ec", script], check=True)
    exec(blocks(page, "python"), {})
    pyplot.close("all")
    printed = capfd.readouterr().out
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


def test_every_page_is_in_the_site():
    listed = re.findall(r"\w+\.md", (ROOT / "mkdocs.yml").read_text(encoding="utf-8"))
    assert {path.name for path in TEXTS} - set(listed) == {"README.md"}


def test_links_lead_somewhere():
    links = [
        (page, link) for page, text in TEXTS.items() for link in re.findall(r"\]\(([^)#]+)", text)
    ]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []
