"""The paper's analysis of the globular cluster NGC 2419, on your file of stars."""

import numpy as np
import pandas as pd
from common import options, save
from matplotlib.figure import Figure

import cgpy

given = options(__doc__, file="a star a row: two coordinates, the velocity and the metallicity")
points = cgpy.read_points(given.file)
# The paper's 35,000 sweeps, in each of four chains.
schedule = {"chains": 1} if given.quick else {"warmup": 10_000, "draws": 2500, "thin": 10}
priors = {"contaminated": cgpy.Contaminated(cgpy.PitmanYor()), "plain": cgpy.PitmanYor()}

groups, figure = {}, Figure((10, 8), layout="constrained")
for panels, (model, prior) in zip(figure.subplots(2, 2), priors.items(), strict=True):
    fit = cgpy.fit_mixture(points, prior, preset="stars", seed=0, **schedule)
    blocks, alone = fit.partition(), fit.outliers()
    groups[model] = np.where(alone, "alone", (blocks + 1).astype(str))
    print(f"{model}\n{fit.summary().round(3).to_string()}\n")
    if model == "contaminated":
        probability = fit.outlier_probability
    for axes, (x, y) in zip(panels, [(0, 1), (-2, -1)], strict=True):
        axes.scatter(*points[~alone][:, [x, y]].T, c=blocks[~alone], cmap="Dark2", vmin=0, vmax=8)
        axes.scatter(*points[alone][:, [x, y]].T, marker="^", color="tab:blue", label="alone")
        axes.set_title(model)
    panels[0].set(xlabel="first coordinate", ylabel="second coordinate")
    panels[1].set(xlabel="velocity", ylabel="metallicity")
    panels[0].legend()

stars = pd.DataFrame(groups | {"outlier_probability": probability}, range(1, len(points) + 1))
stars.to_csv(given.out / "stars.csv", index_label="row")
print(f"{(probability > 0.5).sum()} stars are more likely contaminants than not.\n")
print(pd.crosstab(stars["plain"], stars["contaminated"], margins=True, margins_name="total"))
save(figure, given.out / "stars.png")
