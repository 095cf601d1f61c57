"""The calls in docs/from-sas-and-r.md are run as printed, and give the same answers in every program."""

import re
import shutil
import subprocess
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from known import ROOT
from mixed_models import simulated

import nonortho as no

PAGE = (ROOT / "docs" / "from-sas-and-r.md").read_text(encoding="utf-8")
LIBRARIES = "c('car', 'emmeans', 'lmerTest', 'pbkrtest')"


class Reading(NamedTuple):
    """How to read the same numbers from `v`, the value of a row's entry in each program."""

    ours: str
    r: str = ""
    statsmodels: str = ""
    rtol: float = 1e-8
    is_balanced: bool = False


SS = "v.ss['a'], v.ss['a:b']", "v[c('a', 'a:b'), 'Sum Sq']"
TESTS = Reading("[*v.f.values(), v.den_df['b']]", "c(v$`F value`, v['b', 'DenDF'])", rtol=1e-4)
MEANS = "v['a2'].estimate, v['a2'].se, v['a2'].df", "unlist(summary(v)[2, 2:4])"
STRATUM = "summary(v)[['Error: c:a']][[1]][1, 'F value']"
READINGS = {
    "Type I": Reading(*SS, "v.sum_sq.iloc[[0, 2]]"),
    "Type II": Reading(*SS, "v.sum_sq.iloc[[0, 2]]"),
    "Type III": Reading(*SS, "v.sum_sq.iloc[[1, 3]]"),
    "nesting": Reading(*SS, "v.sum_sq.iloc[:2]"),
    "a covariate": Reading("v.f['x'], v.f['a']", "v[c('x', 'a'), 'F value']", "v.F[['x', 'a']]"),
    "least-squares means": Reading(*MEANS),
    "comparisons": Reading("[pair.p for pair in v.values()]", "summary(v)$p.value", rtol=1e-5),
    "with a control": Reading("v['a2', 'a1'].p, v['a3', 'a1'].p", "summary(v)$p.value", rtol=1e-3),
    "a contrast": Reading("v.estimate, v.se", "unlist(summary(v)[2:3])", "v.effect.item(), v.sd.item()"),
    "polynomials": Reading("[row.p for row in v.values()]", "summary(v)$p.value", "v.pvalues.iloc[1:3]"),
    "constants": Reading("v['a1'].estimate, v['a2'].estimate", "v[2:3]", "v.iloc[1:3]"),
    "repeated measures": Reading("v.f['a']", STRATUM, "v.anova_table['F Value']", is_balanced=True),
    "tests from mean squares": Reading("v.f['a']", STRATUM, is_balanced=True),
    "REML": Reading("v['c'], v['Residual']", "as.data.frame(v)$vcov", "v.cov_re.iloc[0, 0], v.scale", 1e-3),
    "ML": Reading("v.minus2loglik", "deviance(v)", "-2 * v.llf", 1e-6),
    "Satterthwaite's tests": TESTS,
    "Kenward and Roger's": TESTS,
    "means": Reading(*MEANS, rtol=1e-4),
    "comparisons within levels": Reading(
        "[p.p for f in v.values() for p in f.values()]", "summary(v)$p.value", "", 1e-3
    ),
    "predictions": Reading("[p.estimate for p in v.values()]", "v$c[, 1]", "[p.item() for p in v.values()]", 1e-3),
}


class Row(NamedTuple):
    name: str
    r: str
    statsmodels: str
    ours: str


def rows():
    for line in PAGE.partition("## Where conventions differ")[0].splitlines():
        cells = [cell.replace(r"\|", "|") for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
        if cells and "`" in cells[-1]:
            yield Row(cells[0].strip(), *("".join(re.findall("`(.*?)`", cell)[:1]) for cell in cells[2:]))


ROWS = list(rows())


def preamble(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S))


@pytest.fixture(scope="module")
def frames():
    """Unbalanced data, and those with one row for each level of a and c, by whether they are balanced."""
    data = simulated((3, 2, 6), 4)
    frame = pd.DataFrame({name: [f"{name}{code + 1}" for code in data[name.upper()]] for name in "abc"})
    frame = frame.assign(y=data["y"], x=np.random.default_rng(0).normal(size=len(frame)))
    return {False: frame, True: frame.drop_duplicates(["a", "c"])}


@pytest.fixture(scope="module")
def python(frames):
    """Evaluates an entry, and reads its numbers."""
    from statsmodels.formula.api import mixedlm, ols
    from statsmodels.stats.anova import AnovaRM, anova_lm

    names = {"no": no, "ols": ols, "mixedlm": mixedlm, "anova_lm": anova_lm, "AnovaRM": AnovaRM, "d": frames[False]}
    exec(preamble("python"), names)

    def numbers(entry, reading, is_balanced=False):
        return np.ravel(eval(reading, {"v": eval(entry, names | {"d": frames[is_balanced]})})).tolist()

    return numbers


@pytest.fixture(scope="module")
def from_r(frames, tmp_path_factory):
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    folder = tmp_path_factory.mktemp("r")
    script = [f"if (!all(sapply({LIBRARIES}, requireNamespace))) quit(status = 77)", "set.seed(0)"]
    for is_balanced in True, False:
        frames[is_balanced].to_csv(folder / f"{is_balanced}.csv", index=False)
        script.append(f"d <- {is_balanced} <- read.csv('{is_balanced}.csv', stringsAsFactors = TRUE)")
    script.append(preamble("r"))
    for row in filter(lambda row: row.r, ROWS):
        reading = READINGS[row.name]
        script += [f"d <- {reading.is_balanced}", f"v <- {row.r}", f"cat(format({reading.r}, digits = 15), '\\n')"]
    (folder / "calls.R").write_text("\n".join(script))
    done = subprocess.run(["Rscript", "calls.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip(f"R lacks one of {LIBRARIES}")
    assert done.returncode == 0, done.stderr
    printed = ([float(word) for word in line.split()] for line in done.stdout.splitlines())
    return dict(zip((row.name for row in ROWS if row.r), printed, strict=True))


@pytest.mark.parametrize("row", [row for row in ROWS if row.r], ids=lambda row: row.name)
def test_r(row, python, from_r):
    reading = READINGS[row.name]
    assert python(row.ours, reading.ours, reading.is_balanced) == pytest.approx(from_r[row.name], reading.rtol)


@pytest.mark.parametrize("row", [row for row in ROWS if row.statsmodels], ids=lambda row: row.name)
def test_statsmodels(row, python):
    reading = READINGS[row.name]
    theirs = python(row.statsmodels, reading.statsmodels, reading.is_balanced)
    assert python(row.ours, reading.ours, reading.is_balanced) == pytest.approx(theirs, reading.rtol)


@pytest.mark.parametrize("row", [row for row in ROWS if row.name not in READINGS], ids=lambda row: row.name)
def test_the_other_calls_run(row, python):
    assert python(row.ours, "len(v.to_dict())")[0]
