"""A kernel of your own: Student t clusters, and contaminants whose centres are uniform.

The points are simulated: two heavy-tailed groups and four strays.
"""

import numpy as np
import numpyro.distributions as dist

import cgpy

rng = np.random.default_rng(0)
groups = rng.standard_t(4, (120, 2)) + np.repeat([[-5, -5], [5, 5]], 60, axis=0)
points = np.vstack([groups, [[30, -25], [-28, 22], [35, 30], [2, -34]]])


def student(centre, spread):
    return dist.StudentT(4, centre, spread)


spread = dist.LogNormal(0, 0.3)
fit = cgpy.fit_mixture(
    points,
    kernel=student,
    base={"centre": dist.Normal(np.zeros(2), 6), "spread": spread},
    contaminant={"centre": dist.Uniform(np.full(2, -40), 40), "spread": spread},
    chains=2,
    seed=0,
)
print(fit.summary().round(2))
print("Cluster sizes:", fit.clusters().sizes)
print("Outliers:", np.flatnonzero(fit.outliers()), fit.outlier_probability[-4:].round(2))

# Labels differ between draws, so follow the cluster that holds a given point.
labels = fit.labels[..., :1]
spreads = np.take_along_axis(fit.cluster_parameters["spread"], labels, axis=2)
print("Spread of the first point's cluster, simulated as 1:", np.nanmean(spreads).round(2))
