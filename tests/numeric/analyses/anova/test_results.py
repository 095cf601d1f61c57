"""What users do with a result besides printing it."""

import copy
import json
import pickle

import pandas as pd
import pytest
from known import PAPERS

import nonortho as no

TRIAL = {"arm": list("aabbaabbaa"), "centre": [1, 1, 1, 1, 2, 2, 2, 2, 3, 3], "y": [1, 3, 4, 7, 2, 5, 9, 6, 3, 8]}


def test_figures_go_into_pandas_and_json_but_stay_frozen():
    pigs = no.read(PAPERS / "pigs.csv")
    assert "sire" in pigs and list(pigs) == ["sire", "ration", "gain"]
    result = no.anova(pigs, "gain ~ sire*ration")
    df = {"sire": 2, "ration": 1, "sire:ration": 2, "Residual": 12}
    assert pd.DataFrame({"df": result.df, "ss": result.ss})["df"].to_dict() == json.loads(json.dumps(result.df)) == df
    assert pickle.loads(pickle.dumps(result.df))["ration:sire"] == 2
    assert copy.deepcopy(result.ems) == result.ems
    for change in (lambda: result.df.update(sire=1), lambda: result.df.pop("sire"), result.df.clear):
        with pytest.raises(TypeError, match="cannot be changed"):
            change()


def test_an_empty_cell_is_named():
    notes = " ".join(no.anova(TRIAL, "y ~ arm*centre", "type3").notes)
    assert "arm:centre has no data in 1 of its 6 cells: (b, 3)." in notes and "which cells they are" in notes


@pytest.mark.parametrize("formula", ["y ~ arm + centre", "y ~ centre/arm"])
def test_no_cell_is_missed_where_factors_are_not_crossed_in_a_term(formula):
    assert "no data in" not in " ".join(no.anova(TRIAL, formula, "type3").notes)
