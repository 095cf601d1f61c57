"""The manual as a site: `sphinx-build -W -c docs/site docs site`."""

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "nonortho"
root_doc = "index"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

default_role = "code"
autodoc_default_options = {
    "members": True,
    "member-order": "bysource",
    "inherited-members": "BaseException, Frame, Frozen, Lookup, Mapping, Result, Structure, dict, object, tuple",
    "exclude-members": "to_dict",
}
autodoc_typehints = "none"

html_theme = "furo"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False


def _typeset(writer, node):
    """Browsers typeset MathML by themselves, so the site needs no script and no network for it."""
    mathml = convert("\\displaystyle " + node.astext())
    writer.body.append(mathml.replace("<mi>&#x003A3;", '<mi mathvariant="normal">&#x003A3;'))
    raise nodes.SkipNode


def _open_with_the_readme(app, name, source):
    if name == root_doc:
        readme = (app.srcdir.parent / "README.md").read_text(encoding="utf-8")
        source[0] = readme.replace("](docs/", "](").replace("](notebooks/", "](../notebooks/") + "\n" + source[0]


def setup(app):
    app.connect("source-read", _open_with_the_readme)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
