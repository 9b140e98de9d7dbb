"""The README's two figures, from simulated data: python examples/readme_figures.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cgpy


def species(left, right):
    truth = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.3, theta=60), beta=0.97)
    sample = truth.simulate(10_000, seed=0)
    cgpy.plots.spectrum(cgpy.fit_species(sample, method="quadrature"), ax=left)
    cgpy.plots.accumulation(sample, ax=right)
    return "How many singletons are spurious?", "What would more sampling find?"


def mixture(left, right):
    generator = np.random.default_rng(0)
    groups = [
        generator.multivariate_normal([-4, -1], [[1.6, 1], [1, 1.4]], 140),
        generator.multivariate_normal([3, 3], [[1.5, -0.7], [-0.7, 0.9]], 100),
        generator.multivariate_normal([3, -3], [[0.6, 0], [0, 0.6]], 60),
        generator.uniform(-13, 13, (15, 2)),
    ]
    fit = cgpy.fit_mixture(np.vstack(groups), seed=0)
    cgpy.plots.clusters(fit, ax=left).set(xlabel="x", ylabel="y")
    cgpy.plots.similarity(fit, ax=right)
    return "Which points are outliers?", "Which go together?"


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    for draw in species, mixture:
        figure = Figure((10, 3.9), dpi=100, layout="constrained")
        panels = figure.subplots(1, 2)
        for ax, title in zip(panels, draw(*panels), strict=True):
            ax.set_title(title, loc="left", fontweight="bold")
        figure.savefig(folder / f"{draw.__name__}.png", pil_kwargs={"optimize": True})
