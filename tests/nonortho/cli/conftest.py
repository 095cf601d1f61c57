import io
import json
import shlex
from typing import NamedTuple

import pytest
from known import PAPERS

from nonortho.cli import main


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, monkeypatch):
    """Runs `nonortho LINE` in this process, among the papers' data files."""
    monkeypatch.chdir(PAPERS)

    def run(line, stdin=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode()), "utf-8"))
        return Run(main(shlex.split(line)), *capsys.readouterr())

    return run
