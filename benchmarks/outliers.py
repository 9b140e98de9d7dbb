"""How well `fit_mixture` finds outliers at its defaults.

python -m benchmarks.outliers auc FOLDER     # CSV files with an `outlier` column of 0 and 1
python -m benchmarks.outliers scenarios      # the paper's twelve simulated scenarios
"""

import argparse
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import chdtri

import cgpy

NOT_FEATURES = ["outlier", "status", "p_member"]
OUTLIERS = 10


def features(table):
    return table.drop(columns=NOT_FEATURES, errors="ignore")


def peers(points):
    """scikit-learn's scores at its defaults, on standardised columns."""
    from sklearn.covariance import MinCovDet
    from sklearn.ensemble import IsolationForest

    points = ((points - points.mean()) / points.std()).to_numpy()
    return {
        "IsolationForest": -IsolationForest(random_state=0).fit(points).score_samples(points),
        "MinCovDet": MinCovDet(random_state=0).fit(points).mahalanobis(points),
    }


def auc(options) -> Iterator[dict]:
    """The area under the ROC curve of each score, and the share that `outliers()` flags."""
    from sklearn.metrics import roc_auc_score

    for path in sorted(options.folder.glob("*.csv")):
        if "outlier" not in (table := pd.read_csv(path)):
            continue
        points = features(table)
        fit = cgpy.fit_mixture(points, seed=options.seed)
        scores = {"outlier_score": fit.outlier_score, "probability": fit.outlier_probability}
        scores |= peers(points)
        areas = {name: roc_auc_score(table["outlier"], x) for name, x in scores.items()}
        sizes = {"set": path.stem, "n": fit.n, "d": points.shape[1]}
        yield sizes | areas | {"flagged": fit.outliers().mean(), "ok": fit.status == "ok"}


def simulated(n, d, c, generator):
    """Two unit Gaussians about -3 and 3, then ten points from the tail of N(0, 9 c^2)."""
    inliers = generator.normal(size=(n - OUTLIERS, d))
    inliers += generator.choice([-3, 3], (n - OUTLIERS, 1))
    wide = generator.normal(size=(100 * OUTLIERS, d))
    return np.vstack([inliers, 3 * c * wide[(wide**2).sum(1) > chdtri(d, 0.1)][:OUTLIERS]])


def scenarios(options) -> Iterator[dict]:
    """The mean numbers of true and of false outliers among `outliers()`."""
    generator = np.random.default_rng(options.seed)
    for d, n, c in product((2, 4), (100, 250), (1, 1.25, 1.5)):
        sets = [simulated(n, d, c, generator) for _ in range(options.replicates)]
        flagged = cgpy.fit_mixture(sets, seed=options.seed).outliers()
        found, false = (x.sum(axis=1).mean() for x in np.split(flagged, [-OUTLIERS], axis=1)[::-1])
        yield {"scenario": f"d {d}, n {n}, c {c}", "found": found, "false": false}


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    tables = {table.__name__: table for table in (auc, scenarios)}
    parser.add_argument("table", choices=tables)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--replicates", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if options.table != "scenarios" and not (options.folder and options.folder.is_dir()):
        parser.error(f"{options.table} needs the folder of the data sets")
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame(tables[options.table](options))
    if table.empty:
        parser.error(f"no CSV file in {options.folder} has an `outlier` column")
    print(table.round(3).to_string(index=False))
    means = table.mean(numeric_only=True).drop(["n", "d"], errors="ignore")
    print("\nMeans:", means.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
