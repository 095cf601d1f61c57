"""Every result of an analysis can be pickled, after it has been used too."""

import pickle

import pytest
from known import PAPERS
from slipped import columns

import nonortho as no


def table():
    return no.anova(columns("unequal_groups"), "y ~ g*t + (1|id)", "type3", restricted=True)


def repeated():
    return no.repeated_measures(columns("labels_restart"), "y", "id", "g", "t")


def trial():
    return no.BlockDesign.from_data(no.read(PAPERS / "cocoa.csv"), "yield")


def counts():
    return no.BlockDesign([[1, 1, 0], [1, 0, 1], [0, 1, 2]])


def components(method):
    return lambda: no.variance_components(columns("precision"), "y ~ (1|day/run)", method)


RESULTS = {
    "anova": table,
    "ems": lambda: table().ems,
    "lsmeans": lambda: table().lsmeans("g:t"),
    "pairwise": lambda: table().pairwise("t"),
    "contrast": lambda: table().contrast(t=[1, -1]),
    "effects": lambda: table().effects("t"),
    "intervals": lambda: table().component_ci(),
    "repeated": repeated,
    "repeated means": lambda: repeated().lsmeans("t"),
    "polynomials": lambda: repeated().polynomials("t"),
    "filled": lambda: no.fill_missing(
        {"a": [1, 1, 1, 2, 2, 2], "b": [1, 2, 3] * 2, "y": [1, 4, 2, 5, 3, None]}, "y~a+b"
    ),
    "trial": trial,
    "kuiper": lambda: trial().kuiper(),
    "counts": counts,
    "adjusted totals": lambda: counts().Q,
    "adjusted squares": lambda: counts().ss,
    "closed blocks": lambda: no.BlockDesign(no.Family.diagonal()),
    **{method: components(method) for method in ("type2", "reml", "ml", "minque", "mivque0")},
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_survives_pickling(name):
    result = RESULTS[name]()
    shown = result.render("text"), result.render("json")
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is type(result) and (copy.render("text"), copy.render("json")) == shown
