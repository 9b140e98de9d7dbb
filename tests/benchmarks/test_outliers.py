import numpy as np
import pandas as pd
import pytest

from benchmarks import outliers


@pytest.mark.slow
def test_the_table_of_areas_covers_the_labelled_files(tmp_path, capsys):
    pytest.importorskip("sklearn")
    table = pd.DataFrame(outliers.simulated(100, 2, 3, np.random.default_rng(0)))
    table.to_csv(tmp_path / "unlabelled.csv", index=False)
    table.assign(outlier=1 * (table.index >= 90)).to_csv(tmp_path / "far.csv", index=False)
    outliers.main(["auc", str(tmp_path)])
    _, row, blank, *_ = capsys.readouterr().out.splitlines()
    assert (row.split()[:4], blank) == (["far", "100", "2", "1.0"], "")
