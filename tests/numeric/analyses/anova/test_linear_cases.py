"""The checks from R of covariates, comparisons, joint contrasts and several responses."""

import json
from functools import cache

import pytest
from known import PAPERS

import nonortho as no

MIXED = PAPERS / "mixed"
SETTINGS = {"formula", "method", "rtol", "note", "covariates", "responses", "repeated_measures"}

read = cache(no.read)


def checks():
    for path in sorted(MIXED.glob("*.json")):
        case = json.loads(path.read_text())
        for number, check in enumerate(case["checks"], 1):
            if not check.get("reml") and check["method"].startswith("type"):
                yield pytest.param(MIXED / case["data"], check, id=f"{path.stem}-{number}")


def analyse(data, check):
    if "repeated_measures" in check:
        return no.repeated_measures(data, **check["repeated_measures"], method=check["method"])
    if "responses" in check:
        return no.manova(
            data, check["responses"], check["formula"], check["method"], covariates=check.get("covariates")
        )
    return no.anova(data, check["formula"], check["method"], covariates=check.get("covariates"))


def compared(result, key, expected):
    """Our values, and the known ones."""
    if key == "lsmeans":
        for term, levels in expected.items():
            means = result.lsmeans(term)
            for level, known in levels.items():
                mean = means[tuple(level.split(":"))]
                yield [mean.estimate, mean.se, mean.df], known
    elif key == "slopes":
        yield from (([result.slopes[x].estimate, result.slopes[x].se], known) for x, known in expected.items())
    elif key == "joint":
        for known in expected:
            test = result.contrast(known["weights"])
            yield [test.df1, test.f, test.p], [known["df"], known["f"], known["p"]]
    elif key == "pairs":
        pairwise = cache(result.pairwise)
        for known in expected:
            family = pairwise(known["term"], known["adjust"], by=known.get("by"), control=known.get("control"))
            found = (family[known["at"]] if "by" in known else family)[tuple(known["pair"])]
            yield [found.estimate, found.se], [known["estimate"], known["se"]]
            if known["adjust"] == "dunnett":
                # R integrates by simulation.
                assert found.p == pytest.approx(known["p"], abs=2e-4)
            else:
                yield found.p, known["p"]
    elif key in ("wilks", "pillai"):
        tests = getattr(result, key)
        yield from (([tests[s].statistic, tests[s].f, tests[s].p], known) for s, known in expected.items())
    else:
        yield from ((getattr(result, key)[source], known) for source, known in expected.items())


@pytest.mark.parametrize(("path", "check"), list(checks()))
def test_known_answers(path, check):
    result = analyse(read(path), check)
    for key in check.keys() - SETTINGS:
        for ours, known in compared(result, key, check[key]):
            assert ours == pytest.approx(known, rel=check["rtol"], abs=0), key
    assert result.render()
