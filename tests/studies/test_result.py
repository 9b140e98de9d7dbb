"""Vectors as results, and the counts of replicates in trouble."""

import numpy as np
import pandas as pd
import pytest

from cgpy import ConvergenceWarning, DataWarning, Study, StudyResult
from cgpy.errors import warn
from cgpy.studies import Simulated, batched


def test_each_element_of_a_vector_or_a_curve_is_a_quantity():
    def analyse(x):
        return {
            "v": (x + 1, x, x + 2),
            "curve": pd.Series([1.0, 2.0, 3.0], [10, 0.5, 2]),
            "named": {"b": 1, "a": 2},
            "matrix": np.eye(2),
        }

    def simulate(seed, curve):
        return Simulated(np.arange(11.0), {"v": np.arange(11), "named": {"a": 0, "b": 0}})

    result = Study(simulate, analyse, settings={"curve": 1}, replicates=2).run(workers=0)
    bias = result.summary()["bias"]
    assert list(bias.dropna().items()) == [
        *[
            ("curve[0.5]", 1),
            ("curve[2.0]", 2),
            ("curve[10.0]", 0),
            ("named[a]", 2),
            ("named[b]", 1),
        ],
        *[(f"v[{i}]", 1) for i in range(11)],
    ]
    assert result.summary()["mean"].filter(like="matrix").tolist() == [1, 0, 0, 1]
    assert result.table["v[10]_upper"].tolist() == [12, 12]


def test_a_batched_analysis_gives_a_vector_for_each_row():
    analyse = batched(lambda sets: {"v": np.outer(sets, [1, 2])})
    table = Study(lambda seed: seed, analyse, replicates=5).run(workers=0).table
    assert table["v[1]_estimate"].tolist() == (2 * table["seed"]).tolist()


def test_each_kind_of_trouble_is_counted_and_told(tmp_path):
    def analyse(x, kind):
        if kind in ("warns", "slow"):
            warn("look", ConvergenceWarning if kind == "slow" else DataWarning)
        y = np.nan if kind == "nan" else 1 / (kind != "fails")
        return {"y": y, "z": 1, "status": "stuck" if kind == "status" else "ok"}

    kinds = ["fine", "fails", "status", "slow", "warns", "nan"]
    with pytest.warns(DataWarning) as caught:
        Study(lambda seed: 1, analyse, {"kind": kinds}, replicates=2).run(tmp_path, workers=0)
    assert [str(warning.message) for warning in caught] == [
        "2 of 12 replicates failed, first in analysis: ZeroDivisionError: division by zero",
        "4 of 12 replicates did not converge or need a look, first with stuck",
        "4 of 12 replicates warned, first with ConvergenceWarning: look",
        "2 of 12 replicates gave NaN, first for y",
    ]
    summary = StudyResult.from_folder(tmp_path).summary().xs("y", level="quantity")
    assert summary[["failed", "not_converged", "warned", "nan"]].to_dict("list") == {
        "failed": [0, 2, 0, 0, 0, 0],
        "not_converged": [0, 0, 2, 2, 0, 0],
        "warned": [0, 0, 0, 2, 2, 0],
        "nan": [0, 0, 0, 0, 0, 2],
    }
