"""How well `fit_mixture(...).groups()` finds labelled groups at its defaults.

python -m benchmarks.groups FOLDER     # CSV files with a `label` column, in which 0 is noise

A file's kind is its name up to the first underscore. The kind `shapes` holds rings and chains,
so its clusters are merged by `merge="connected"`.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import BayesianGaussianMixture
from sklearn.preprocessing import scale

import cgpy


def peer_scores(points, labels):
    """scikit-learn's two methods that choose the number of groups, on standardised columns."""
    peers = {
        "HDBSCAN": HDBSCAN(min_cluster_size=15),
        "variational": BayesianGaussianMixture(n_components=40, max_iter=500, random_state=0),
    }
    return {
        name: adjusted_rand_score(labels, peer.fit_predict(scale(points)))
        for name, peer in peers.items()
    }


def scores(path, seed):
    """The adjusted Rand index against the labels, and against the groups of a second seed."""
    points = pd.read_csv(path)
    labels = points.pop("label")
    kind = path.stem.split("_")[0]
    merge = "connected" if kind == "shapes" else "modes"
    fit, second_fit = (cgpy.fit_mixture(points, seed=s) for s in (seed, seed + 1))
    groups = fit.groups(merge=merge)
    return {
        "kind": kind,
        "set": path.stem,
        "groups": groups.max() + 1,
        "index": adjusted_rand_score(labels, groups),
        "ok": fit.status == "ok",
        "second seed": adjusted_rand_score(groups, second_fit.groups(merge=merge)),
    } | peer_scores(points, labels)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    paths = sorted(options.folder.glob("*.csv"))
    labelled = [path for path in paths if "label" in pd.read_csv(path, nrows=0)]
    if not labelled:
        parser.error(f"no CSV file in {options.folder} has a `label` column")
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame(scores(path, options.seed) for path in labelled)
    print(table.drop(columns="kind").round(3).to_string(index=False))
    means = table.drop(columns=["set", "groups"]).groupby("kind").mean()
    print("\nMeans:", means.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
