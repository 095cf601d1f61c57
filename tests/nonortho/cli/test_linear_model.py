"""Covariates, several responses and residuals on the command line, and the shipped examples."""

import numpy as np
import pytest
from known import PAPERS

import nonortho as no


def test_manova_against_least_squares(run):
    trial = no.example("trial")
    base, pain, sleep = (np.array(trial[name], float) for name in ("base", "pain", "sleep"))
    y, arms = np.column_stack([np.log(pain), sleep]), np.array(trial["arm"])

    def left(*columns):
        x = np.column_stack([np.ones(len(y)), *columns])
        return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]

    whole, null = left(base, arms[:, None] == np.unique(arms)), left(base)
    found = run('manova example:trial "log(pain),sleep" "base + arm" --covariates base --format json').json
    assert found["wilks"]["arm"]["statistic"] == pytest.approx(
        np.linalg.det(whole.T @ whole) / np.linalg.det(null.T @ null)
    )
    line = 'anova example:trial "sleep ~ base + arm" --covariates base --residuals --partial-eta2'
    found, share = run(f"{line} --format json").json, 1 - np.sum(whole[:, 1] ** 2) / np.sum(null[:, 1] ** 2)
    assert found["residuals"] == pytest.approx(whole[:, 1])
    assert found["partial_eta2"]["arm"] == pytest.approx(share)
    assert f"{share:.6f}"[:-1] in run(line).out
    assert "needs sums of squares" in run(f"{line} --reml").err


def test_repeated_measures_of_a_computed_response(run):
    data = no.example("repeated")
    y = np.log(np.array(data["y"], float))
    known = no.repeated_measures({name: data[name] for name in data.columns} | {"y": y}, "y", "subject", "a", "time")
    line = 'repeated example:repeated "log(y)" --between a --within time --multivariate --residuals --format json'
    found = run(line).json
    assert found["pillai"]["a:time"]["p"] == pytest.approx(known.pillai["a:time"].p)
    assert np.sum(np.square(found["residuals"])) == pytest.approx(known.ss["Residual"])


@pytest.mark.parametrize("name", ["pigs", "swine", "swine_blocks", "cocoa", "repeated", "butterfat"])
def test_the_examples_are_the_papers_data(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shipped, known = no.example(name), no.read(PAPERS / f"{name}{'_cells' * (name == 'butterfat')}.csv")
    assert {column: shipped[column] for column in shipped.columns} == {c: known[c] for c in known.columns}


def test_an_unknown_example_is_refused(run):
    assert "Did you mean 'pigs'?" in run('anova example:pig "gain ~ sire"').err
