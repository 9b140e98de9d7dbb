"""Results and studies of simulated data that every later release must open, with their answers.

`python -m tests.saved.write` writes the files that are missing. Never replace a released one.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpyro.distributions as dist

import cgpy
from cgpy.results.storage.encoding import Saveable

FOLDER = Path(__file__).parent
SHORT = {"chains": 2, "draws": 40, "seed": 0}
NEW_POINTS = np.array([[3.0, 2.0], [21.0, 19.0], [60.0, 2.0]])


def counts(seed):
    return cgpy.Contaminated(cgpy.PitmanYor(0.3, 10), 0.9).simulate(400, seed=seed)


def points(n):
    """Two clusters of counts, and an outlier."""
    means = np.resize([[3, 3], [20, 20]], (n - 1, 2))
    return np.vstack([np.random.default_rng(n).poisson(means), [70, 0]])


def species():
    family = cgpy.PitmanYor(dist.Beta(2.0, 3.0), dist.TruncatedNormal(10.0, 20.0, low=0.0))
    return cgpy.fit_species(counts(0), cgpy.Contaminated(family), **SHORT)


def species_batch():
    """By quadrature, with a sample that is empty."""
    one = counts(1)
    table = [np.repeat(one.frequency, one.species), np.zeros(one.k, int)]
    batch = cgpy.Spectrum.from_counts(np.array(table), names=["Zürich", "empty"])
    return cgpy.fit_species(batch, method="quadrature", **SHORT)


def species_with_stats():
    """NUTS's statistics are saved beside its draws."""
    return cgpy.fit_species(counts(4), **SHORT)


def species_with_points():
    """Quadrature's weighted points are saved, and questions are answered from them."""
    return cgpy.fit_species(counts(8), method="quadrature", **SHORT)


def point_fit():
    batch = cgpy.Spectrum.stack({"first": counts(5), "second": counts(6)})
    return cgpy.empirical_bayes(batch, cgpy.Contaminated(cgpy.PitmanYor(theta=10)))


def rare_species():
    return cgpy.fit_rare_species(counts(2))


def whole_spectrum():
    options = {"errors": "recurring", "min_frequency": 2, "error_rate": (0.02, 0.2)}
    return cgpy.fit_rare_species(counts(7), **options)


def rare_incidence():
    return cgpy.fit_rare_species(cgpy.Spectrum.from_incidence([1, 1, 1, 1, 2, 2, 3, 7, 12], 12))


def group_comparison():
    return cgpy.compare(cgpy.Spectrum.stack(map(counts, range(4))), list("aabb"), [0, 2])


def cross_validation():
    return cgpy.cross_validate(counts(3), cgpy.extrapolate, splits=3, seed=0)


def mixture():
    return cgpy.fit_mixture(points(30), preset="fixed", **SHORT)


def mixture_batch():
    """With sets of two sizes, and one that cannot be fitted."""
    sets = [points(20), np.ones((5, 2)), points(12)]
    return cgpy.fit_mixture(sets, kernel="diagonal", preset="fixed", **SHORT)


def mixture_groups():
    """The default model that learns its scale, with errors, a gap and a transform."""
    observed = points(30) + 1.0
    observed[3, 1] = np.nan
    options = {"errors": 0.4, "missing": "integrate", "transform": {0: "arcsinh"}}
    return cgpy.fit_mixture(observed, **options, **SHORT)


def mixture_counts():
    return cgpy.fit_mixture(points(30), kernel="poisson", **SHORT)


def mixture_own_kernel():
    base = {
        "loc": dist.Normal(10.0, 10.0).expand([2]),
        "scale": dist.LogNormal(1.0, 0.5),
    }
    box = dist.Uniform(-10.0, 100.0).expand([2]).to_event(1)
    return cgpy.fit_mixture(points(30), kernel=dist.Laplace, base=base, contaminant=box, **SHORT)


KINDS = [species, species_batch, rare_species, cross_validation]
KINDS += [mixture, mixture_batch, mixture_counts, mixture_own_kernel]
KINDS += [mixture_groups, species_with_points]
KINDS += [species_with_stats, point_fit, whole_spectrum, rare_incidence, group_comparison]


class OwnFamily(cgpy.PitmanYor):
    """A user's family."""


@dataclass(frozen=True)
class Parts(Saveable):
    """What else a fit can hold, without the cost of a fit for each."""

    priors: tuple
    kernel: Any


def own_kernel(loc):
    return dist.Normal(loc)


def parts():
    scaled = dist.TransformedDistribution(dist.HalfNormal(), dist.transforms.AffineTransform(1, 2))
    priors = (
        cgpy.Dirichlet(dist.Gamma(2.0, 0.02)),
        cgpy.FiniteDirichlet(sigma=-0.5, species=50),
        cgpy.Gnedin(0.4),
        cgpy.NormalizedGeneralizedGamma(0.3, dist.Exponential(0.1)),
        cgpy.NormalizedInverseGaussian(dist.HalfCauchy(5.0)),
        cgpy.NormalizedStable(dist.Uniform(0.1, 0.9)),
        cgpy.Contaminated(OwnFamily(0.2, scaled), 0.9),
    )
    return Parts(priors, own_kernel)


def learnt_measures():
    full = cgpy.LearntNormalInverseWishart([0, 1], 0.1, 6, 3)
    diagonal = cgpy.LearntNormalInverseGamma([0, 1], 0.1, 3, 2)
    background = cgpy.Background(-5, [5, 7], cgpy.NormalInverseGamma([0, 1], 1, 3, 9))
    return Parts((full, diagonal, background), "full")


def normal_sample(seed, mu):
    return np.random.default_rng(seed).normal(mu, 1, 9)


def normal_mean(x, mu, width):
    if mu < 0:
        raise ValueError("a failure to record")
    return {"mu": (x.mean(), x.mean() - width, x.mean() + width)}


def own_study():
    grid, settings = {"mu": [-1, 0, 2.5]}, {"width": 0.5}
    return cgpy.Study(normal_sample, normal_mean, grid, settings=settings, replicates=2)


def builtin_study(replicates=2):
    prior = cgpy.Contaminated(cgpy.PitmanYor(theta=dist.Gamma(2.0, 0.1)))
    settings = {"n": 400, "theta": 10, "beta": 0.9, "model": prior}
    grid = {"sigma": [0.2, 0.5]}
    return cgpy.Study("species", "species", grid, settings=settings, replicates=replicates)


SHARES = {"quartiles": [0.25, 0.75]}


def spread(x, centre):
    return {"mu": centre(x), "q": np.quantile(x, SHARES["quartiles"])}


def named_levels_study():
    """Format 2, with named levels, a vector, and a dict that a function reads."""
    grid = {"mu": 1, "centre": {"usual": np.mean, "robust": np.median}}
    return cgpy.Study(normal_sample, spread, grid, replicates=2)


STUDIES = [own_study, builtin_study, named_levels_study]


def richness(sample, estimator):
    return {"species": estimator(sample)}


def function_setting_study(estimator=cgpy.chao1):
    """The first release hashed a setting like this one by the bytecode of cgpy's function."""
    return cgpy.Study(counts, richness, settings={"estimator": estimator}, replicates=2, seed=0)


def answers(fit):
    """What follows from the saved draws alone, and not from how a release approximates."""
    if hasattr(fit, "predictions"):
        return {"m": fit.m, "summary": fit.summary().to_numpy().tolist()}
    if isinstance(fit, cgpy.species.PointFit):
        return {"names": list(fit.names), "summary": fit.summary().to_numpy().tolist()}
    if isinstance(fit, cgpy.species.GroupComparison):
        return {"coverage": fit.coverage, **fit.summary().to_dict("list")}
    if isinstance(fit, cgpy.species.WholeSpectrumFit):
        return {"summary": fit.summary().to_numpy().tolist(), "new_species": fit.predict(500).mean}
    if not hasattr(fit, "draws"):
        return {"contaminated": fit.contamination_probability, "new_species": fit.predict(500).mean}
    found = {"status": fit.status, "seed": fit.seed, "sd": fit.summary()["sd"]}
    found |= {name: fit.mean(name) for name in fit.draws}
    if isinstance(fit, cgpy.SpeciesFit):
        found |= {"n": fit.sample.n, "names": fit.names, "method": fit.method}
        found |= {"coverage": fit.coverage().mean, "new_species": fit.predict(500).mean}
    else:
        found |= {"partition": fit.partition(), "outlier_probability": fit.outlier_probability}
        found["similarity"] = fit.similarity()[..., 0, :]
        if isinstance(fit.kernel, str):
            found["new_outliers"] = fit.predict_outlier_probability(NEW_POINTS)
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def write_missing():
    for kind in KINDS:
        path = FOLDER / f"{kind.__name__}.cgpy"
        if not path.exists():
            fit = kind()
            lines = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in answers(fit).items())
            path.with_suffix(".json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
            fit.save(path)
    for kind in (parts, learnt_measures):
        if not (path := FOLDER / f"{kind.__name__}.cgpy").exists():
            kind().save(path)
    for kind in STUDIES:
        if not (path := FOLDER / kind.__name__).exists():
            kind().run(path, workers=1).table.to_csv(path.with_suffix(".csv"), index=False)


if __name__ == "__main__":
    # Under its own name, as the tests import it: files record the module of a user's class.
    from tests.saved import write

    write.write_missing()
