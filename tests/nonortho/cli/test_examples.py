"""Every example in a `--help`, and in the manual's page on the command line, runs as typed."""

import re

import pytest
from known import ROOT

from nonortho.cli.app import app

HELPS = [app.registered_callback.callback.__doc__, *(command.callback.__doc__ for command in app.registered_commands)]
MANUAL = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
EXAMPLES = sorted(set(re.findall(r"^ *nonortho (.*)", "\n".join([*HELPS, MANUAL]), re.M)))
SCORES = [("x", 1, 4, 6), ("x", 2, 3, 7), ("x", 4, 9, 8), ("y", 3, 3, 1), ("y", 5, 2, 4), ("y", 6, 7, 2)]
FILES = {
    "chapter3.tex": r"\[ E(T_A) = N(\mu^2 + \sigma_A^2) + \sigma_B^2 \sum_{ij} n_{ij}^2/n_{i\cdot} + a\sigma_e^2 \]",
    "trial.csv": "treatment,block,yield\n1,1,\n1,2,4\n1,3,6\n2,1,5\n2,2,7\n2,3,7\n3,1,8\n3,2,9\n3,3,12\n",
    "wide.csv": "group,t1,t2,t3\n" + "".join(",".join(map(str, row)) + "\n" for row in SCORES),
    "long.csv": "id,group,time,score\n"
    + "".join(f"{i},{group},{t},{score}\n" for i, (group, *row) in enumerate(SCORES) for t, score in enumerate(row)),
}


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_runs(run, example, tmp_path, monkeypatch):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content)
    monkeypatch.chdir(tmp_path)
    status, out, err = run(example)
    assert (status, err) == (0, "") and out
