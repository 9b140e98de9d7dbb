import json
from typing import NamedTuple

import pytest

from cgpy import cli
from cgpy.runtime import cache


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert (self.code, self.err) == (0, "")
        return json.loads(self.out)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `cgpy` in this process and in an empty folder, leaving the tests' own cache in place."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cache, "configure", lambda enabled: None)

    def run(line, data=None):
        if data is not None:
            (tmp_path / "data.csv").write_text(data, encoding="utf-8")
        return Outcome(cli.run(line.split()), *capsys.readouterr())

    return run
