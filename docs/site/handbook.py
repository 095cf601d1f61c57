"""Derives every formula of docs/handbook.md. Run this file to write that page again."""

from dataclasses import replace
from pathlib import Path

import nonortho as no
from derive.display.formats.markdown import MarkdownRenderer
from derive.display.notation import BREAK
from derive.display.result import layout_of

PAGE = Path(__file__).resolve().parents[1] / "handbook.md"
OPENING = """# Handbook of formulas

This page is generated: each formula is derived by the call above it, after `import nonortho as no` and
`from nonortho import Family`. [Closed forms](closed-forms.md) explains the calls and
[the notation](closed-forms.md#notation). Variances are under normality.
"""
CLASSES = '"(1|A*B) + (1|A:B:S)", "unweighted"'
BLOCKS = 'Family.balanced(["trt", "block"], sizes=["t", "r"])'

# A heading, a remark, and the calls.
SECTIONS = [
    (
        "One-way",
        "The coefficient of σ²_A is the n₀ of the textbooks.",
        'no.ems(Family.unbalanced("A"))',
        'no.ems(Family.unbalanced("A")).uncorrected',
        'no.ems(Family.unbalanced("A")).estimators',
        'no.ems(Family.unbalanced("A")).variance',
        'no.ems(Family.unbalanced("A"), "A").q',
        'no.ems(Family.unbalanced("A"), method="unweighted")',
        'no.ems(Family.unbalanced("A"), method="koch").form',
    ),
    (
        "Nested",
        "Group i has b_i subgroups, and subgroup (i, j) has c_ij classes.",
        'no.ems(Family.unbalanced("A/B"))',
        'no.ems(Family.unbalanced("A/B")).variance',
        'no.ems(Family.unbalanced("A/B"), method="unweighted", cell_means="classes")',
        'no.ems(Family.unbalanced("A/B/C"))',
    ),
    (
        "Two crossed factors, with any cells empty",
        "Henderson's Method I needs only sums of counts. Fitting constants, his Method III, needs one trace.",
        'no.ems(Family.unbalanced("A*B"), method="henderson1")',
        'no.ems(Family.unbalanced("A*B"), "(1|A) + (1|B)", "type2")',
        'no.ems(Family.unbalanced("A*B"), method="type1")',
        'no.ems(Family.unbalanced("A*B"), method="type2")',
    ),
    (
        "Crossed factors, with no cell empty",
        "Type III is here Yates's weighted squares of means. The variances by unweighted means are Hirotsu's.",
        'no.ems(Family(), method="type3")',
        'no.ems(Family(), method="unweighted")',
        'no.ems(Family(), method="unweighted").variance',
        'no.ems(Family(factors=["A", "B", "C"]), method="unweighted")',
    ),
    (
        "Unweighted means, with M empty cells in one row",
        "For `same_column()`, exchange rows and columns. The approximate method is biased even with equal counts.",
        "no.missing_values(Family.same_row())",
        'no.ems(Family.same_row(), method="unweighted")',
        'no.ems(Family.same_row(), method="unweighted-approx").bias.equal_counts()',
    ),
    (
        "Unweighted means, with other empty cells",
        "First M cells on a diagonal, and then three that share a row and a column.",
        "no.missing_values(Family.diagonal())",
        'no.ems(Family.diagonal(), method="unweighted").k',
        "no.missing_values(Family([(1, 1), (1, 2), (2, 1)]))",
        'no.ems(Family([(1, 1), (1, 2), (2, 1)]), method="unweighted").k.equal_counts()',
    ),
    (
        "Classes within cells",
        "These are the dissertation's tables 6.1 and 6.2. The second has 1 for σ²_e in the weighted mean square for "
        "classes, which is right only where each cell's classes are of one size.",
        f"no.ems(Family(), {CLASSES})",
        f'no.ems(Family(), {CLASSES}, cell_means="classes", class_ms="unweighted")',
    ),
    (
        "Balanced designs",
        "A Latin square, a split-plot, and a restricted model in which C is nested in A.",
        "no.ems(Family.latin_square())",
        'no.ems(Family.balanced(["R", "A", "B"], sizes=["r", "a", "b"]), "A*B + (1|R) + (1|R:A)").fix(n=1)',
        'no.ems(Family.balanced(["A", "B", "C"]), "A*B + (1|A:C) + (1|A:B:C)", restricted=True)',
    ),
    (
        "A missing plot",
        "Randomised blocks, a Latin square, a Graeco-Latin square and a split-plot. Totals are of the other plots.",
        f"no.missing_values({BLOCKS}, cells=[(1, 1)])",
        f"no.missing_values({BLOCKS}, cells=[(1, 1)]).bias",
        f"no.missing_values({BLOCKS}, cells=[(1, 1)]).difference_variance",
        "no.missing_values(Family.latin_square(), cells=[(1, 1, 1)])",
        "no.missing_values(Family.latin_square(), cells=[(1, 1, 1)]).bias",
        "no.missing_values(Family.latin_square(), cells=[(1, 1, 1)]).difference_variance",
        'no.missing_values(Family.latin_square(["row", "col", "trt", "greek"]), cells=[(1, 1, 1, 1)])',
        'no.missing_values(Family.balanced(["R", "A", "B"], sizes=["r", "a", "b"]), "R*A + A*B", [(1, 1, 1)])',
    ),
]


class WrappingRenderer(MarkdownRenderer):
    """A long formula is set in pieces, between which a line can break."""

    def formula(self, written: str) -> str:
        first, *rest = written.split(BREAK)
        return " ".join(map(super().formula, [first, *(f"{{}}{piece}" for piece in rest)]))


def entry(call: str) -> str:
    report = layout_of(eval(call, {"no": no, "Family": no.Family}))
    conditions = tuple(note for note in report.notes if note.startswith(("Holds for", "It is assumed")))
    formulas = WrappingRenderer().render(replace(report, title="", notes=()))
    return f"### {report.title}\n\n```python\n{call}\n```\n\n{formulas}\n\n{' '.join(conditions)}\n"


def page() -> str:
    sections = (f"## {heading}\n\n{remark}\n\n" + "\n".join(map(entry, calls)) for heading, remark, *calls in SECTIONS)
    return "\n".join([OPENING, *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
