"""What MkDocs needs beyond the pages: the README as the front page, the notebooks, and typeset mathematics."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import nonortho

ROOT = Path(__file__).resolve().parents[2]
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_REFERENCE = (
    "# Functions and classes\n\nThis page is generated from the docstrings. [The API](api.md) is the overview.\n\n"
)


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    homes = (f"{getattr(nonortho, name).__module__}.{name}" for name in nonortho.__all__)
    files.append(File.generated(config, "functions.md", content=_REFERENCE + "\n".join(f"::: {h}" for h in homes)))
    for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
        files.append(File.generated(config, f"notebooks/{notebook.name}", abs_src_path=str(notebook)))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("](../notebooks/", "](notebooks/")


def on_page_content(content, **_):
    """Browsers typeset MathML by themselves, so the site needs no script and no network for it."""
    return _FORMULA.sub(lambda found: convert("\\displaystyle " + html.unescape(found[2])), content)
