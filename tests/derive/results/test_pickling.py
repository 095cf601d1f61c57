import pickle

import pytest

import nonortho as no

COUNTS = [[0, 1, 2], [2, 3, 1], [3, 1, 2]]
PARTS = ("k", "form", "q", "denominator", "estimators", "bias", "variance")


def closed():
    return no.ems(no.Family.same_row(), method="unweighted")


RESULTS = {
    **{part: lambda part=part: getattr(no.ems(COUNTS, "A + (1|B) + (1|A:B)", "unweighted"), part) for part in PARTS},
    "table": lambda: no.ems(design=COUNTS, method="type3"),
    "table in floats": lambda: no.numeric_ems(COUNTS),
    "part of a table of data": lambda: no.anova({"a": [1, 1, 2, 2], "y": [1, 2, 4, 9]}, "y ~ (1|a)").ems.estimators,
    "closed form": closed,
    "fixed size": lambda: closed().k.fix(a=3),
    "limit": lambda: closed().k.equal_counts().limit("b"),
    "table at counts": lambda: closed().at(COUNTS),
    "table at a size": lambda: closed().at(a=3),
    "part at values": lambda: closed().at(COUNTS).estimators.at(ms={"A": 2}),
    "missing values": lambda: no.missing_values(COUNTS, cells=iter([(1, 1)])),
    "missing values of a family": lambda: no.missing_values(no.Family.diagonal()),
    "moments": lambda: no.expect(no.Family(), "D^2", where={"D": "G/(ab)"}),
    "adjusted totals": lambda: no.BlockDesign(no.Design([[1, 1], [1, 0]])).Q,
    "true verdict": lambda: closed().k.verify("K2", "1 + M/((a-1)(b-M))"),
    "false verdict": lambda: closed().k.verify("K1", "1/n22"),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_survives_pickling(name):
    result = RESULTS[name]()
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is type(result) and str(copy) == str(result)
    assert copy.render("json") == result.render("json")


def test_an_unpickled_closed_form_can_still_be_explored():
    copy = pickle.loads(pickle.dumps(closed().k))
    assert copy.fix(M=1).verify("K2", "1 + 1/((a-1)(b-1))").proved


def test_a_later_change_to_an_argument_is_not_remembered():
    means = [[0, 1, 2], [3, 4, 5], [6, 7, 9]]
    filled = no.missing_values(COUNTS).at(means=means)
    means[2][2] = 100
    assert pickle.loads(pickle.dumps(filled)) == filled
