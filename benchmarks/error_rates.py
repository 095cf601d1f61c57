"""Simulate seven small unbalanced designs, and print each test's size and each interval's coverage as Markdown tables.

    python benchmarks/error_rates.py [RUNS]

The fixed factor `t` has no effect. Sizes are at a nominal 0.05, and coverage at a nominal 0.95.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derive.model.syntax import parse
from nonortho import Anova, RemlAnova
from numeric.data import cells_for
from numeric.inference.fits.mean_squares import MeanSquareFit

TESTS = ("mean squares", "Satterthwaite", "Kenward–Roger")
INTERVALS = ("Satterthwaite's", "`estimate`, from mean squares", "`estimate`, from REML")


class Study(NamedTuple):
    """The residual variance is 1."""

    columns: dict[str, np.ndarray]
    fixed: str
    variances: dict[str, float]

    @property
    def formula(self) -> str:
        return " + ".join([f"y ~ {self.fixed}", *(f"(1|{term})" for term in self.variances)])

    def draw(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        y = rng.normal(size=len(self.columns["t"]))
        for term, variance in self.variances.items():
            codes = tuple(self.columns[factor] for factor in term.split(":"))
            y += rng.normal(0, variance**0.5, [column.max() + 1 for column in codes])[codes]
        return self.columns | {"y": y}


def rows(counts: object, factors: str) -> dict[str, np.ndarray]:
    table = np.array(counts)
    return dict(
        zip(factors, np.unravel_index(np.repeat(np.arange(table.size), table.ravel()), table.shape), strict=True)
    )


def studies() -> dict[str, Study]:
    rng = np.random.default_rng(1)
    blocks = [rng.permutation(5) < size for size in (2, 3, 3, 4, 2, 3, 4, 2, 3, 3)]
    plots = rng.permutation(36).reshape(4, 3, 3) >= 6
    return {
        "groups": Study(rows([[2, 9, 4], [1, 3, 12], [6, 2, 5]], "tg"), "t", {"t:g": 0.5}),
        "two large groups": Study(rows([[1, 1, 2, 1, 15, 20], [1, 1, 0, 1, 15, 20]], "tg"), "t", {"g": 4}),
        "incomplete blocks": Study(rows(np.array(blocks, int), "bt"), "t", {"b": 1}),
        "split plot": Study(rows(plots.astype(int), "btv"), "t*v", {"b": 1, "b:t": 0.5}),
        "sires and dams": Study(rows(rng.poisson(1.1, (8, 3, 2)), "sdt"), "t", {"s": 0.25, "s:d": 0.5}),
        "two-way": Study(rows([[1, 4, 2, 0, 3], [5, 1, 2, 3, 1], [2, 2, 0, 6, 1]], "tb"), "t", {"b": 0.5, "t:b": 0.25}),
        "gauge": Study(rows(rng.poisson(1, (6, 3, 2)), "pot"), "t", {"p": 4, "o": 0.25, "p:o": 0.25}),
    }


def analyses(study: Study, runs: int) -> Iterator[tuple[Anova, RemlAnova, RemlAnova]]:
    """What `anova` gives for each data set, by mean squares and with each kind of df. They share the design's work."""
    rng, formula = np.random.default_rng(2), parse(study.formula)
    first, *others = (cells_for(study.draw(rng), formula) for _ in range(runs))
    others = [replace(cells, design=first.design) for cells in others]
    table, reml = MeanSquareFit.of(first, formula, "type2"), RemlAnova.of(first, formula, "type2", None)
    for cells, result in zip([first, *others], [reml, *reml.refitted(others)], strict=True):
        adjusted = RemlAnova(result._fit, formula, "type2", "kenward-roger")
        yield Anova(MeanSquareFit(cells, table.analysis, {})), result, adjusted


def outcomes(study: Study, table: Anova, reml: RemlAnova, adjusted: RemlAnova) -> Iterator[tuple[str, str, bool]]:
    """(what is asked, how it is answered, whether the test rejects or the interval covers). A lacking one does not."""
    for way, result in zip(TESTS, (table, reml, adjusted), strict=True):
        yield "t", way, result.p["t"] < 0.05
    truth = study.variances | {"Residual": 1}
    total, first = sum(truth.values()), next(iter(truth))
    satterthwaite = table.component_ci()
    for term, value in study.variances.items():
        yield term, INTERVALS[0], satterthwaite[term].lower <= value <= satterthwaite[term].upper
    for function, value in (truth | {"total": total, f"{first}/total": truth[first] / total}).items():
        for way, result in zip(INTERVALS[1:], (table, reml), strict=True):
            found = result.estimate(function)
            yield function, way, found.lower <= value <= found.upper


def show(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |")


def main(runs: int) -> None:
    rates = defaultdict[tuple[str, str], dict[str, float]](lambda: defaultdict(float))
    for name, study in studies().items():
        for results in analyses(study, runs):
            for asked, way, happened in outcomes(study, *results):
                rates[name, way][asked] += happened / runs

    def figures(name: str, *ways: str) -> list[str]:
        return [" ".join(f"{rate:.3f}" for rate in rates[name, way].values()) for way in ways]

    show("design", "rows", "formula", "variances", *TESTS)
    show(*["---"] * 7)
    for name, study in studies().items():
        formula = study.formula.removeprefix("y ~ ").replace("|", r"\|")
        variances = ", ".join(map(str, study.variances.values()))
        show(name, len(study.columns["t"]), f"`{formula}`", variances, *figures(name, *TESTS))
    print()
    show("design", *INTERVALS)
    show(*["---"] * 4)
    for name in studies():
        show(name, *figures(name, *INTERVALS))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
