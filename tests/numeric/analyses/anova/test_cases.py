"""Every check of every case with known answers, on all its keys."""

import json
import math
from functools import cache

import pytest
from known import OUTSIDE, PAPERS, needs_outside

import nonortho as no
from derive.model.syntax import parse
from nonortho.cli import main

SETTINGS = {"formula", "method", "rtol", "values_from", "summary", "repeated_measures", "subject", "within"}
BY_NAME = "df ss f den_df p components component_se gg_epsilon hf_epsilon p_gg mauchly_w".split()  # noqa: SIM905

read = cache(no.read)


def checks(folder):
    for path in sorted(folder.glob("*.json")):
        case = json.loads(path.read_text())
        for number, check in enumerate(case.get("checks", []) if isinstance(case, dict) else [], 1):
            yield pytest.param(folder / case["data"], check, id=f"{path.stem}-{number}-{check['method']}")


def analyse(data, check):
    formula, method = check["formula"], check["method"]
    if "summary" in check:
        data = no.Summary(data, **check["summary"])
    if "missing_values" in check:
        return no.fill_missing(data, formula, method)
    if check.get("repeated_measures"):
        parsed, subject, within = parse(formula), check["subject"], check["within"]
        between = [factor for factor in parsed.factors if factor not in (subject, *within)]
        return no.repeated_measures(data, parsed.response, subject, between, within, method)
    if method in ("reml", "ml", "mivque0"):
        return no.variance_components(data, formula, method)
    return no.anova(data, formula, method)


def compared(result, key, expected, is_partial=False):
    """(place, our value, the known value) for each value under one key of a check."""
    if key in BY_NAME:
        return [(name, getattr(result, key)[name], value) for name, value in expected.items()]
    if key == "ems":
        # Zeros are left out, but a published check leaves out more: whatever was not printed.
        rows = {source: {result.components.resolve(u): c for u, c in row.items()} for source, row in expected.items()}
        return [
            ((s, u), result.ems[s, u], row.get(u, 0))
            for s, row in rows.items()
            for u in (row if is_partial else result.components)
        ]
    if key in ("lsmeans", "effects"):
        return [
            ((term, level, field), getattr(getattr(result, key)(term)[level], field), value)
            for term, levels in expected.items()
            for level, pair in levels.items()
            for field, value in zip(("estimate", "se"), pair, strict=True)
        ]
    if key == "intercept":
        return [("estimate", result.intercept.estimate, expected[0]), ("se", result.intercept.se, expected[1])]
    if key == "polynomial_ss":
        return [
            ((t, name), result.polynomials(t)[name].ss, ss) for t, own in expected.items() for name, ss in own.items()
        ]
    if key == "lsmeans_not_estimable":
        return [
            ((term, level), math.isnan(mean.estimate), level in levels)
            for term, levels in expected.items()
            for level, mean in result.lsmeans(term).items()
        ]
    if key == "missing_values":
        return [("count", len(result), len(expected)), *((cell, result[cell], value) for *cell, value in expected)]
    if key == "minus2loglik":
        return [(key, result.minus2loglik, expected)]
    raise AssertionError(f"The check has a key that this test does not know: {key!r}.")


@pytest.mark.parametrize(
    ("path", "check"),
    [*checks(PAPERS), *(checks(OUTSIDE) if OUTSIDE.is_dir() else [pytest.param(None, None, marks=needs_outside)])],
)
def test_known_answers(path, check):
    result, rtol = analyse(read(path), check), check["rtol"]
    is_partial = check.get("values_from", "").startswith("published")
    values = [(key, *row) for key in check.keys() - SETTINGS for row in compared(result, key, check[key], is_partial)]
    assert values
    for key, place, ours, known in values:
        # A component on the boundary is 0, and so is compared absolutely.
        on_boundary = key == "components" and check["method"] in ("reml", "ml") and known == 0
        assert ours == pytest.approx(known, rel=rtol, abs=rtol if on_boundary else 0), (key, place)


def test_an_unknown_key_fails():
    with pytest.raises(AssertionError, match="does not know"):
        compared(None, "kurtosis", {})


@needs_outside
@pytest.mark.parametrize("name", ["atmwtag", "sirstv", "smls01", "smls04", "smls07", "smls08"])
def test_nist_to_twelve_digits(name, capsys):
    (check,) = json.loads((OUTSIDE / f"nist_{name}.json").read_text())["checks"]
    path, formula, method = OUTSIDE / f"nist_{name}.csv", check["formula"], check["method"]
    assert main(["anova", str(path), formula, "--method", method, "--format", "json"]) == 0
    for result in (no.anova(no.read(path), formula, method).to_dict(), json.loads(capsys.readouterr().out)):
        for key in ("ss", "f"):
            assert result[key] == pytest.approx(check[key], 1e-12, 0)
