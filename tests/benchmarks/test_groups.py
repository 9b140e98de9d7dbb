import numpy as np
import pandas as pd
import pytest

from benchmarks import groups
from tests.mixture import cases


@pytest.mark.slow
def test_the_table_of_indices_covers_the_labelled_files(tmp_path, capsys):
    points, labels = cases.far_group(np.random.default_rng(0))
    table = pd.DataFrame(points)
    table.to_csv(tmp_path / "blobs_unlabelled.csv", index=False)
    table.assign(label=labels).to_csv(tmp_path / "blobs_far.csv", index=False)
    groups.main([str(tmp_path)])
    _, row, blank, *_ = capsys.readouterr().out.splitlines()
    assert (row.split()[:5], blank) == (["blobs_far", "3", "1.0", "True", "1.0"], "")
