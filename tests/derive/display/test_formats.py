import csv
import io
import json
import math
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from html.parser import HTMLParser

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from markdown_it import MarkdownIt
from sympy import Float, IndexedBase, Rational, Sum, Symbol, nan, symbols

from derive.base.errors import InputError
from derive.display.layout import Equations, Phrase, Probability, Prose, Report, Subscript, Table, combination
from derive.display.numbers import column
from derive.display.result import Result
from derive.results.formulas import Formulas

FORMATS = ["text", "json", "csv", "markdown", "latex", "html"]
HOSTILE = [
    "<b>", "50%_a&b", r"\input{x}", "=1+1", "[red]", "a|b", "$x$", "*a*", "`c`", "![i](u)", r"\(x\)", "#1~^", "&amp;",
    "x,=2", 'q"', "café", "日本", "@sum", "</table>",
]  # fmt: skip
CONTROLS = "\x1b[31m\r\n\0\t\u202e"
x = Symbol("x")


@dataclass(frozen=True, repr=False)
class Sample(Result):
    blocks: tuple = ()
    notes: tuple = ()
    values: object = None
    title: str = "Title"

    def _report(self):
        return Report(self.title, self.blocks, self.notes)

    def to_dict(self):
        return self.values or {}


def everywhere(label, entry=None):
    entry = label if entry is None else entry
    blocks = (
        Table((label, "value"), ((entry, 1.5),), title=label),
        Equations(((entry, Phrase(entry, ".")),), label),
        Prose((entry,)),
    )
    return Sample(blocks, (label,), {label: entry}, label)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.texts.append(data)


def from_markdown(result):
    return Page(MarkdownIt().enable("table").render(result.render("markdown")))


def test_text_lines_numbers_up_and_ends_with_the_notes():
    rows = (("sire", 2, 15.68293, Probability(0.012345)), ("Residual", 12, 126.0, None))
    result = Sample((Table(("source", "df", "SS", "p"), rows),), ("A note.",))
    assert repr(result) == str(result) == result.render("text")
    assert str(result).splitlines() == [
        "Title",
        "",
        "source    df       SS       p",
        "--------  --  -------  ------",
        "sire       2   15.683  0.0123",
        "Residual  12  126.000",
        "",
        "Notes",
        "- A note.",
    ]


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ([1.0, 25.0], ["1", "25"]),
        ([0.8125, 1.25, -0.0], ["0.8125", "1.2500", "0.0000"]),
        ([12345.678, 0.51234], ["12345.6780", "0.5123"]),
        ([1.5e-18, 2e-19, 0.0], ["1.50000e-18", "2.00000e-19", "0"]),
        ([3.25, 1e-17, math.nan, -math.inf], ["3.25", "1.00e-17", "NaN", "-inf"]),
        ([Probability(0.5), Probability(3.21e-9), Probability(math.nan)], ["0.5000", "3.2e-09", "NaN"]),
    ],
)
def test_a_column_of_floats(values, printed):
    assert column(values) == printed


@pytest.mark.parametrize("scale", [1e-300, 1e-9, 1e-4, 1, 1e5, 1e9, 1e15, 1e300])
def test_floats_keep_their_digits_at_any_scale(scale):
    values = [scale * value for value in (9.999996, 1.2345678, -0.0123456, 4.4e-9)]
    printed = column(values)
    assert list(map(float, printed)) == pytest.approx(values, rel=5e-3, abs=0)
    assert float(printed[1]) == pytest.approx(values[1], rel=1e-4, abs=0)
    assert max(map(len, printed)) < 18


def test_wide_characters_line_up_and_wide_tables_are_cut_into_panels():
    lines = str(Sample((Table(("a", "b"), (("日本", 1), ("abcd", 2))),))).splitlines()
    assert lines[-2:] == ["日本  1", "abcd  2"]
    wide = str(Sample((Table(("row", *(f"column{i}" for i in range(40))), (("r", *range(40)),)),)))
    assert max(map(len, wide.splitlines())) <= 120
    assert wide.count("row ") == 4 and "column39" in wide


def test_a_long_table_shows_its_ends_but_renders_in_full():
    result = Sample((Table(("i", "v"), tuple((f"r{i}", i) for i in range(1000))),))
    for shown in (repr(result), result._repr_html_()):
        assert "r999" in shown and "r500" not in shown and "950 of 1,000" in shown
    assert "r500" in result.render("text")


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_shows_the_notes(format):
    assert "Mind the gap" in Sample((Table(("a",), ((1,),)),), ("Mind the gap",)).render(format)


def test_an_unknown_format_lists_the_known():
    with pytest.raises(InputError, match="Did you mean 'latex'"):
        Sample().render("latx")


@pytest.mark.parametrize("label", HOSTILE)
def test_text_stays_text_in_html_and_markdown(label):
    for read in (from_markdown, lambda r: Page(r.render("html")), lambda r: Page(r._repr_html_())):
        page, harmless = read(everywhere(label)), read(everywhere("harmless"))
        assert [tag for tag in page.tags if tag != "span"] == harmless.tags
        assert "".join(page.texts) == "".join(harmless.texts).replace("harmless", label)


@pytest.mark.parametrize("label", HOSTILE)
def test_names_of_symbols_stay_text(label):
    for entry in (Symbol(label), Subscript("MS", label), IndexedBase(label)[1], Symbol(f"sigma2_{label}")):
        result = everywhere("t", entry)
        harmless = everywhere("t", x)
        assert Page(result._repr_html_()).tags == Page(harmless._repr_html_()).tags
        assert from_markdown(result).tags == from_markdown(harmless).tags
        assert {tag for tag in Page(result.render("html")).tags if tag[0] != "m"} <= {
            *Page(harmless.render("html")).tags
        }
        assert r"\input" not in result.render("latex") + result._repr_html_()


def test_mathjax_finds_no_delimiters_in_text():
    texts = Page(everywhere(r"$x$ \(y\) \begin{a}")._repr_html_()).texts
    assert all(len(text) == 1 for text in texts if "$" in text or "\\" in text)
    assert r"\$x\$" in everywhere("$x$").render("markdown")


@pytest.mark.parametrize("label", HOSTILE)
def test_no_cell_of_a_csv_file_is_a_spreadsheet_formula(label):
    for result in (everywhere(label), everywhere("t", Symbol(label))):
        rows = list(csv.reader(io.StringIO(result.render("csv"))))
        assert not any(cell.strip().startswith(("=", "+", "-", "@")) for row in rows for cell in row)
        assert rows[1][0].removeprefix("'") == label


@pytest.mark.parametrize("format", FORMATS)
def test_control_characters_are_written_out(format):
    for result in (everywhere(CONTROLS), everywhere("t", Symbol(CONTROLS))):
        rendered = result.render(format)
        assert rendered.replace("\n", "").isprintable()
        assert rendered.count("\n") == everywhere("t", x).render(format).count("\n")


def test_csv_keeps_full_precision():
    huge = Rational(3**10000, 2**10000 + 1)
    row = ("-1", np.float64(0.1) + 0.2, Probability(1.23456789e-7), -2.5, Rational(-13, 16), huge, math.nan, None)
    phrase = combination([(1 / 3, Subscript("MS", "A")), (0, "none"), (-1.0, Subscript("MS", "B"))])
    csv.field_size_limit(10**6)
    _, cells, *_ = csv.reader(io.StringIO(Sample((Table(tuple("abcdefghi"), ((*row, phrase),)),)).render("csv")))
    assert cells[:5] == ["-1", "0.30000000000000004", "1.23456789e-07", "-2.5", "-13/16"]
    above, below = cells[5].split("/")
    assert (len(above), int(above[-9:]), int(below)) == (4772, pow(3, 10000, 10**9), 2**10000 + 1)
    assert cells[6:] == ["NaN", "", "0.3333333333333333·MS_A − MS_B"]


def test_json_is_strict_and_nests_tuple_keys():
    values = {
        ("A", "Residual"): Rational(13, 16),
        ("A", "A"): Rational(3),
        "floats": np.array([0.1 + 0.2, math.nan, math.inf]),
        "others": (np.int64(2), np.bool_(True), np.float32(0.5), nan, Float(0.25), 1 / x, 10**30),
        "inner": Sample(values={(1, 2): None}),
    }
    assert json.loads(Sample(values=values, notes=("n",)).render("json"), parse_constant=pytest.fail) == {
        "A": {"Residual": "13/16", "A": 3},
        "floats": [0.30000000000000004, None, None],
        "others": [2, True, 0.5, None, 0.25, "1/x", str(10**30)],
        "inner": {"1": {"2": None}},
        "notes": ["n"],
    }


def test_a_factor_called_notes_is_not_overwritten():
    document = json.loads(Sample(values={"notes": 1.5}, notes=("n",)).render("json"))
    assert document == {"values": {"notes": 1.5}, "notes": ["n"]}


@pytest.mark.parametrize("format", FORMATS)
def test_a_huge_expression_is_never_written_out(format):
    tower = x
    for step in range(1, 41):
        tower = (tower + step) / (tower - step)
    rendered = Sample((Equations((("y", tower),)),), values={"y": tower}).render(format)
    assert len(rendered) < 30_000
    assert ("definitions" if format == "json" else "where") in rendered


def test_a_long_fraction_is_a_marked_decimal():
    printed = str(Formulas({"K1": Rational(2 * 10**40 + 1, 3 * 10**40 + 1)}, None, "K"))
    assert "K1 = 0.666666666666…" in printed and "exact fraction" in printed


def test_jupyter_gets_typeset_html_and_the_same_text():
    formulas = Formulas({"K2": Rational(5, 4)}, None, "K")
    shown, _ = DisplayFormatter().format(formulas)
    assert shown["text/plain"] == "K\n\nK2 = 5/4"
    assert r"$\displaystyle \frac{5}{4}$" in shown["text/html"]
    assert "<mfrac>" in formulas.render("html") and "<script" not in formulas.render("html")


def test_to_pandas(monkeypatch):
    result = Sample((Table(("df", "df", Subscript("σ²", "A")), (("A", 2, 0.1 + 0.2),)),), ("n",))
    frame = result.to_pandas()
    assert frame.to_dict() == {"df": {"A": 2}, "σ²_A": {"A": 0.1 + 0.2}}
    assert (frame.index.name, frame.attrs["notes"]) == ("df", ["n"])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()


def test_numbers_print_without_sympy():
    program = (
        "import sys, nonortho; design = nonortho.Design([[1, 2], [3, 4]]); design._repr_html_();"
        f"[design.render(format) for format in {FORMATS}]; sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_whatever_the_text(tmp_path):
    i, a = symbols("i a")
    counts = IndexedBase("n")
    long = sum(Rational(1, k) * Symbol(f"x{k}") ** k / (a + k) for k in range(1, 30))
    labels = [*HOSTILE, CONTROLS, "σ² ≥ 2 × 3 − σ̂²_A, ȳ₁₂ ≠ Σ₁…", "Łódź, Straße, 🐖"]
    blocks = (
        Table(("label", "name"), tuple((label, Subscript("σ²", label)) for label in labels)),
        Equations(tuple((label, Symbol(label) ** 2) for label in labels)),
        Table(("row", *range(60)), (("[1]", *(1.5e-20 * k for k in range(60))), ("*", *[math.nan] * 60))),
        Table(("a", "long"), (("x", long),)),
        Equations((("y", long / 7), (x, Sum(1 / counts[i], (i, 1, a)) ** 2 * Rational(3**99, 2**400)))),
    )
    (tmp_path / "report.tex").write_text(Sample(blocks, tuple(labels), title=" ".join(labels)).render("latex"), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "report.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False)
    assert run.returncode == 0, run.stdout
    assert not re.search("Overfull|Missing character", run.stdout)


def test_a_negated_formula_in_csv_is_inert_and_can_be_read_back():
    table = Table(("name", "value"), (("a", -x / 2), ("b", Rational(-1, 2))))
    assert Sample((table,)).render("csv").splitlines()[1:3] == ["a,(-x/2)", "b,-1/2"]
