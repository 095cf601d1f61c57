"""The examples in the README and the manual give what they show."""

import doctest
import re
import runpy
import shlex
import subprocess
import sys

import pytest
from known import ROOT

import nonortho as no

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    """Examples run from any folder, and may write files."""
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python_examples(page):
    # A blank line within an output is left blank on the page.
    text = re.sub(r"^\n(?=[^>\n])", "<BLANKLINE>\n", "\n".join(blocks(page, "pycon")), flags=re.M)
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(optionflags=FLAGS).run(examples, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("page", pages_with("console"))
def test_command_line_examples(page):
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")).replace("\\\n", ""), flags=re.M)[1:]:
        command, _, shown = example.partition("\n")
        program, *arguments = shlex.split(command)
        assert program == "nonortho"
        run = [sys.executable, "-P", "-X", "utf8", "-m", "nonortho", *arguments]
        done = subprocess.run(run, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8")
        if shown.strip():
            assert doctest.OutputChecker().check_output(shown, done.stdout, FLAGS), f"{command}\n{done.stdout}"
        else:
            assert done.returncode == 0, f"{command}\n{done.stdout}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in no.__all__ if f"`{name}" not in reference or not getattr(no, name).__doc__] == []


def test_the_handbook_holds_what_is_derived():
    derived = runpy.run_path(str(ROOT / "docs" / "site" / "handbook.py"))["page"]()
    page = (ROOT / "docs" / "handbook.md").read_text(encoding="utf-8")
    assert page == derived, "Run `python docs/site/handbook.py`, and read the changes."
