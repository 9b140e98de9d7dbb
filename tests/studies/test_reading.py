import re
import sys

import cloudpickle
import pytest
from pandas.testing import assert_frame_equal

from cgpy import InputError, Study
from tests.studies import toy

STUDY = """
simulator = "mine.py:simulate"
analysis = "mine.py:analyse"
replicates = 10
seed = 1
[grid]
mu = [0, 2.5]
n = [4, 9]
scale = [1, 0.5]
"""
MINE = """
import pathlib
from tests.studies import toy
with pathlib.Path(__file__).with_name("ran").open("a") as log:
    log.write("once")
def simulate(seed, mu, n): return toy.simulate(seed, mu, n)
analyse = toy.analyse
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)

    def read(text, **options):
        (tmp_path / "a.toml").write_text(text)
        return Study.from_toml(tmp_path / "a.toml", **options)

    return read


def test_a_file_is_the_same_study_as_in_python_and_can_be_sent_to_workers(read, expected):
    study = cloudpickle.loads(cloudpickle.dumps(read(STUDY)))
    assert_frame_equal(study.run(workers=0).table, expected, check_exact=True)
    assert read(STUDY, replicates=3).replicates == 3


def test_only_the_named_file_runs(read, tmp_path):
    (tmp_path / "neighbour.py").write_text("raise SystemExit")
    path = list(sys.path)
    read(STUDY)
    assert ((tmp_path / "ran").read_text(), sys.path) == ("once", path)
    (tmp_path / "mine.py").write_text("import neighbour")
    with pytest.raises(InputError, match="No module named 'neighbour'"):
        read(STUDY)


def test_values_are_data_even_if_they_read_as_code(read, tmp_path):
    (tmp_path / "echo.py").write_text("def analyse(x, scale): return {'status': scale}")
    text = STUDY.replace("mine.py:analyse", "echo.py:analyse")
    table = read(text.replace("[1, 0.5]", '["1 + 1", "mine.py:analyse"]')).run(workers=0).table
    assert set(table["status"]) == {"1 + 1", "mine.py:analyse"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mine.py:analyse", "math:sqrt", "file.py:function"),
        ("mine.py:analyse", "mine.py:toy.analyse", "file.py:function"),
        ("mine.py:analyse", "absent.py:analyse", "not a file"),
        ("replicates", "replicas", "unknown key 'replicas'"),
        ("seed = 1", "seed = true", "seed must be a whole number"),
        ("seed = 1", "seed = ", "not TOML"),
        ('analysis = "mine.py:analyse"', "", "names no analysis"),
    ],
)
def test_a_faulty_file_is_refused_before_any_code_runs(read, tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(STUDY.replace(old, new))
    assert not (tmp_path / "ran").exists()


def test_a_missing_function_is_named(read):
    with pytest.raises(InputError, match="no function 'analyze'"):
        read(STUDY.replace(":analyse", ":analyze"))


def test_scenarios_may_be_listed(read):
    listed = STUDY.split("[grid]")[0] + "grid = [{mu = 0, n = 9}, {mu = 2.5, n = 4}]\n"
    table = read(listed + "[settings]\nscale = 1").run(workers=0).table
    study = toy.study(grid=[{"mu": 0, "n": 9}, {"mu": 2.5, "n": 4}], settings={"scale": 1})
    assert_frame_equal(table, study.run(workers=0).table)
