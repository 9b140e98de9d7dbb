"""Cluster points and find their outliers: `python clusters_and_outliers.py [FILE]`.

Without a file the points are simulated: two groups, a clump of five anomalies, and three strays.
"""

import sys

import numpy as np

import cgpy

if len(sys.argv) > 1:
    points = cgpy.read_points(sys.argv[1])
else:
    rng = np.random.default_rng(0)
    groups = rng.normal(size=(200, 2)) + np.repeat([[-4, -4], [4, 4]], [120, 80], axis=0)
    clump = rng.normal([12, -6], 0.2, (5, 2))
    points = np.vstack([groups, clump, [[-14, 9], [25, 20], [-3, -18]]])

fit = cgpy.fit_mixture(points, seed=0)
print("Status:", fit.status)

for number, (size, mean, _) in enumerate(zip(*fit.describe_groups(), strict=True)):
    print(f"Group {number}: {size} points about {mean.round(1)}")
print("Rows in no group:", np.flatnonzero(fit.groups() == -1))
print("The ten highest scores, clumps included:", np.argsort(-fit.outlier_score)[:10])

new = fit.simulate(5, seed=0)
print("Five simulated points would join groups", fit.groups(points=new))
print("and be contaminants with probabilities", fit.predict_outlier_probability(new).round(3))
