import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from known import PAPERS

import nonortho as no

DATA = pd.read_csv(PAPERS / "repeated.csv")


def analysed(data=DATA, **options):
    return no.repeated_measures(data, "y", **{"subject": "subject", "between": ["a", "b"], "within": "time"} | options)


def test_type2_is_mcnees_analysis():
    (check,) = json.loads((PAPERS / "repeated.json").read_text())["checks"]
    result = analysed()
    for key in ("df", "ss", "f", "den_df", "p"):
        for source, expected in check[key].items():
            if source != "subject" or key in ("df", "ss"):
                assert getattr(result, key)[source] == pytest.approx(expected, rel=1e-8)
    assert (result.error["a"], result.error["time:a"]) == ("a:b:subject", "Residual")


# The values in the next two tests are from car 3.1.1.
def test_type3_and_the_corrections():
    result = analysed(method="type3")
    assert [result.ss[s] for s in ("a", "time", "a:time")] == pytest.approx([629.68896278, 312.43283730, 37.838344753])
    found = [getattr(result, key)["time"] for key in ("gg_epsilon", "p_gg", "hf_epsilon", "p_hf", "mauchly_w")]
    assert found == pytest.approx([0.95341048223, 0.0016441765129, 1.088701810077, 0.00135054756587, 0.95113383098])
    assert result.mauchly_p["time"] == pytest.approx(0.7041925171837)


def test_no_between_factor():
    result = analysed(between=(), method="type3")
    assert result.sources == ("subject", "time", "Residual")
    found = [result.f["time"], result.p_gg["time"], result.hf_epsilon["time"]]
    assert found == pytest.approx([9.092526690391, 0.0006627052648204, 1.065635535443])


def test_labels_that_start_again_in_each_group():
    result = analysed(
        DATA.assign(subject=DATA.groupby(["a", "b"]).subject.rank("dense")).sample(frac=1, random_state=0)
    )
    assert dict(result.ss) == pytest.approx(dict(analysed().ss))
    assert "different subjects, 21 in all" in result.notes[0]


def test_an_empty_group_agrees_with_anova():
    data = DATA.query("a != 1 or b != 1")
    result, table = analysed(data), no.anova(data, "y ~ a*b*time + (1|subject)")
    assert dict(result.f) == pytest.approx({effect: table.f[effect] for effect in result.f})


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1, 1e9)])
def test_scale_and_shift(scale, shift):
    assert dict(analysed(DATA.assign(y=DATA.y * scale + shift)).p_gg) == pytest.approx(dict(analysed().p_gg))


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (DATA.drop(index=4), "subject 2 has no value at time 2"),
        (DATA.assign(y=DATA.y.mask(DATA.index == 4)), "subject 2 has no value at time 2"),
        (DATA.assign(y=DATA.y.mask(DATA.subject == 3)), "subject 3 has no value at time 1, time 2 and time 3"),
        (pd.concat([DATA, DATA[4:5].assign(y=1)]), "subject 2 has more than one value at time 2"),
        (DATA.assign(b=DATA.b.mask(DATA.index == 0, 2)), r"subject 1 \(a 1, b 1\) has no value at time 1"),
    ],
)
def test_an_incomplete_subject_is_named_with_a_formula_that_uses_every_row(data, fault):
    with pytest.raises(no.InputError, match=fault) as caught:
        analysed(data)
    table = no.anova(data, re.search(r"anova\(data, '(.*?)'\)", str(caught.value))[1])
    assert table.design.cell_counts.sum() == data.y.count()
    assert 0 < table.p["time"] < 0.05


def test_two_levels_are_spherical_and_give_the_paired_t_test():
    data = DATA.query("time < 3")
    changes = np.diff(data.y.to_numpy().reshape(-1, 2)).ravel()
    result = analysed(data, between=None)
    assert result.f["time"] == pytest.approx(len(changes) * changes.mean() ** 2 / changes.var(ddof=1))
    assert (result.gg_epsilon["time"], result.p_hf["time"]) == (1, result.p["time"])
    assert "Sphericity" not in str(result)


@pytest.mark.parametrize(
    ("data", "between", "key", "note"),
    [
        (DATA.query("subject < 3"), (), "mauchly_w", "singular"),
        (DATA.query("subject == 1"), (), "f", "no group has a second subject"),
        (DATA.assign(y=0.1 * DATA.subject + 0.7 * DATA.time), "a", "f", "Nothing varies"),
        (DATA.assign(y=1e9 + (0.1 * DATA.subject + 0.7 * DATA.time)), "a", "f", "Nothing varies"),
        (DATA.query("subject < 3"), (), "hf_epsilon", "too few subjects"),
    ],
)
def test_what_the_data_cannot_give_is_nan_with_a_note(data, between, key, note):
    result = analysed(data, between=between)
    assert math.isnan(getattr(result, key)["time"])
    assert note in " ".join(result.notes)
    assert json.loads(result.render("json"))[key]["time"] is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": []}, "names no factor"),
        ({"within": ["time", "a"]}, "a is named twice"),
        ({"between": "a", "within": ["time", "b"]}, "Move b to `between`"),
        ({"within": "tme"}, "Did you mean 'time'"),
        ({"subject": 3}, "no name"),
        ({"method": "type1"}, "type2 or type3"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(no.InputError, match=message):
        analysed(**options)
