"""Tests at the REML estimates, predictions and functions of the components, from the command line."""

import re

import pytest

SPLIT_PLOT = "anova mixed/split_plot_lost.csv 'y ~ water*variety + (1|block) + (1|block:water)'"


def test_kenward_and_roger_s_tests(run):
    line = "anova mixed/empty_cell.csv 'y ~ a*b + (1|block)' --reml --ddf kenward-roger --blups block --lsmeans a"
    found = run(f"{line} --format json").json
    values = found["f"]["a"], found["den_df"]["a"], found["blups"]["block"]["k02"][0], found["lsmeans"]["a"]["a1"][1]
    assert values == pytest.approx((16.5705905, 28.0659222, -3.01496707, 0.75101094), 1e-5)
    assert found["lsmeans_not_estimable"] == {"a": ["a2"]}


@pytest.mark.parametrize("command", ["anova", "anova --reml", "components", "components --method reml"])
def test_total_precision(run, command):
    options = "--estimate total --estimate-method satterthwaite --format json"
    found = run(f"{command} faults/precision.csv 'y ~ (1|day/run)' {options}").json["estimates"]["total"]
    assert (found["df"], found["lower"], found["upper"]) == pytest.approx((63.2502, 5.225033, 10.548148), 1e-6)


@pytest.mark.parametrize("form", ["text", "csv", "html", "latex"])
def test_every_format_has_every_part(run, form):
    done = run(f"{SPLIT_PLOT} --reml --estimate block/total --blups block:water --intervals mls --format {form}")
    assert done.status == 0 and all(words in done.out for words in ("pivotal", "Predicted effects", "large-sample"))


def test_the_advice_of_the_table_works_as_printed(run):
    data = "faults/negative_component.csv 'y ~ g*t + (1|id)'"
    notes = " ".join(run(f"anova {data} --format json").json["notes"])
    advice = re.search("`nonortho (anova [^`]*--reml)`", notes)[1]
    assert run(f"{advice} {data} --format json").json["p"]["g"] == pytest.approx(0.097791, abs=5e-7)


def test_residuals_are_drawn(run, tmp_path):
    assert run(f"{SPLIT_PLOT} --reml --plot-residuals {tmp_path / 'r.png'}").status == 0
    assert (tmp_path / "r.png").stat().st_size


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--ddf kenward-roger", "Add --reml"),
        ("--method reml", "use --reml"),
        ("--estimate-method mls", "goes with --estimate"),
        ("--estimate block/total --estimate-method mls", "--estimate-method pivotal"),
        ("--reml --blups water", "--effects"),
    ],
)
def test_refusals(run, options, advice):
    done = run(f"{SPLIT_PLOT} {options}")
    assert done.status == 2 and advice in " ".join(done.err.split())
