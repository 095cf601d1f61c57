"""Likely slips get a warning, and ordinary data get none."""

import re
from itertools import product

import numpy as np
import pytest
from known import PAPERS
from slipped import columns, note, warnings

import nonortho as no

REPEATED = "y ~ g*t + (1|id)"


def subjects(count, times=3, seed=0):
    random = np.random.default_rng(seed)
    ids = np.repeat(np.arange(count), times)
    y = 3 * random.normal(size=count)[ids] + random.normal(size=len(ids))
    return {"id": ids, "g": ids % 2, "t": np.tile(np.arange(times), count), "y": y}


@pytest.mark.parametrize("analyse", [no.anova, no.fill_missing, lambda *given: no.variance_components(*given, "reml")])
def test_one_mistyped_row_breaks_the_nesting(analyse):
    assert "with 1 row" in note(analyse(columns("almost_nested"), REPEATED), "id is nested in g but for id 1")


def test_the_corrected_row_restores_the_test():
    data = columns("almost_nested")
    data["g"][2] = "drug"
    result = no.anova(data, REPEATED)
    assert result.p["g"] == pytest.approx(0.012501, abs=1e-6) and not warnings(result)


@pytest.mark.parametrize("count", [8, 30, 2_000])
@pytest.mark.parametrize("formula", [REPEATED, "y ~ g*t + (1|g:id)"])
def test_two_mistyped_rows_are_named_at_any_size(count, formula):
    data = subjects(count)
    data["g"][[0, 10]] ^= 1
    assert "but for id 0 and 3, with 2 rows" in note(no.anova(data, formula), "Warning")


def test_a_mistyped_subject_breaks_it_too():
    data = subjects(10)
    data["id"][0] = 5
    assert "but for id 5" in note(no.anova(data, REPEATED), "Warning")


@pytest.mark.parametrize("formula", [REPEATED, f"{REPEATED} + (1|id:t)"])
def test_subjects_whose_labels_restart(formula):
    data = columns("labels_restart")
    new, old = re.search(r"write (\S+) for (\S+)\.", note(no.anova(data, formula), "Warning")).groups()
    mended = no.anova(data, REPEATED.replace(old, new))
    assert mended.p["g"] == pytest.approx(0.012501, abs=1e-6) and not warnings(mended)


def test_labels_restart_in_groups_of_unequal_size():
    data = subjects(14)
    data |= {"g": data["id"] >= 9, "id": data["id"] % 9}
    assert "(1|g:id)" in note(no.anova(data, REPEATED), "Warning")


@pytest.mark.parametrize("formula", ["y ~ rep + block + gen", "y ~ gen + rep + (1|block)", "y ~ block + gen"])
def test_blocks_whose_labels_restart(formula):
    assert "start again" in note(no.anova(columns("lattice"), formula), "Warning")


def test_a_lattice_in_any_order_of_rows():
    data = {name: values[1::2] + values[::2] for name, values in columns("lattice").items()}
    data["set"] = data.pop("rep")
    merged = no.BlockDesign.from_data(data, "y", treatment="gen", block="block")
    advised = re.search(r'block="(.*)"', note(merged, "Warning"))[1]
    for block in (advised, ["set", "block"]):
        design = no.BlockDesign.from_data(data, "y", treatment="gen", block=block)
        assert (design.design.shape, str(design.efficiency), warnings(design)) == ((9, 6), "2/3", [])
        assert design.ss["adjusted"] == pytest.approx(no.anova(data, "y ~ set:block + gen").ss["gen"])
    del data["set"]
    assert "start again" in note(no.BlockDesign.from_data(data, "y", "gen", "block"), "Warning")


def test_a_column_may_have_a_colon_in_its_name():
    data = columns("lattice")
    data["rep:block"] = data.pop("block")
    assert no.BlockDesign.from_data(data, "y", "gen", "rep:block").design.shape == (9, 3)


def test_a_measurement_taken_for_a_factor():
    assert "covariates=['base']" in note(no.anova(columns("whole_covariate"), "y ~ base + arm"), "28 different numbers")


@pytest.mark.parametrize(("rows", "low", "high"), [(20, 100, 200), (60, 20, 70), (3_000, 18, 80), (200, 0, 500)])
def test_whole_measurements_of_other_kinds(rows, low, high):
    random = np.random.default_rng(rows)
    data = {"x": random.integers(low, high, rows), "arm": np.arange(rows) % 2, "y": random.normal(size=rows)}
    assert "covariates=" in note(no.anova(data, "y ~ x + arm"), "Warning: x has")


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("pigs", "gain ~ ration + (1|sire)"),
        ("pigs", "gain ~ (1|ration) + (1|sire)"),
        ("pigs", "gain ~ sire + ration"),
        ("cocoa", "yield ~ treatment + (1|block)"),
        ("swine", "gain ~ lysine*methionine*protein"),
        ("repeated", "y ~ a*b*time + (1|subject)"),
        ("repeated", "y ~ subject + time"),
        ("faults/error_strata", "y ~ a*b + (1|id/(a*b))"),
        ("faults/lattice", "y ~ gen + rep + (1|rep:block)"),
        ("faults/precision", "y ~ (1|day/run)"),
    ],
)
def test_the_papers_give_no_alarm(name, formula):
    assert not warnings(no.anova(no.read(PAPERS / f"{name}.csv"), formula))


def test_ordinary_designs_give_no_alarm():
    random = np.random.default_rng(5)
    for _ in range(40):
        ids, g, t = np.array(list(product(range(101, 101 + random.integers(4, 20)), range(2), range(3)))).T
        kept = random.random(len(ids)) < random.choice([0.5, 0.8, 1])
        y = 2 * random.normal(size=200)[ids] + random.normal(size=len(ids))
        data = {"id": ids[kept], "g": g[kept], "t": t[kept], "year": 1990 + (ids[kept] * 7 % 23), "y": y[kept]}
        for formula in (REPEATED, "y ~ id + t", "y ~ year + g"):
            assert not warnings(no.anova(data, formula)), formula


def test_labels_that_are_numbered_afresh_show_without_any_effect():
    sire, dam, _ = np.array([(s, d, k) for s in range(6) for d in range(2 + s % 3) for k in range(2)]).T
    data = {"sire": sire, "dam": dam, "y": np.random.default_rng(0).normal(size=len(dam))}
    assert "write (1|sire:dam) for (1|dam)" in note(no.anova(data, "y ~ (1|sire) + (1|dam)"), "Warning")
    assert not warnings(no.anova(data, "y ~ (1|sire/dam)"))


def test_a_mistyped_block_is_not_taken_for_labels_that_restart():
    block, a, c = np.array(list(product(range(4), range(3), range(3)))).T
    data = {"plot": 3 * block + a, "block": np.r_[2, block[1:]], "a": a, "c": c, "y": np.sin(np.arange(36))}
    (warning,) = warnings(no.anova(data, "y ~ (1|block) + a*c + (1|plot)"))
    assert "plot is nested in block but for plot 0" in warning
