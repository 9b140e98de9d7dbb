"""The paper's cross-validation on your counts: fit 80% of the observations, predict the rest."""

from common import COLOURS, options, save
from matplotlib.figure import Figure

import cgpy

given = options(__doc__, file="one sample's counts, in any layout that `cgpy species` reads")
models = {"contaminated": cgpy.Contaminated(cgpy.PitmanYor()), "plain": cgpy.PitmanYor()}
splits = 10 if given.quick else 1000
result = cgpy.cross_validate(cgpy.read_counts(given.file), models, splits=splits, seed=0)

summary = result.summary()
summary.to_csv(given.out / "cross_validation.csv")
print(f"{splits:,} splits, each holding out {result.m:,} observations")
print(summary.round(2).to_string())

figure = Figure((11, 3.4), layout="constrained")
for axes, (quantity, truth) in zip(figure.subplots(1, 3), result.truth.items(), strict=True):
    for model, colour in COLOURS.items():
        axes.hist(result.predictions[model][quantity], color=colour, alpha=0.7, label=model)
    axes.axvline(truth.mean(), color="black", linestyle="--", label="mean truth")
    axes.set(xlabel=quantity.replace("_", " "), ylabel="splits")
axes.legend()
save(figure, given.out / "cross_validation.png")
