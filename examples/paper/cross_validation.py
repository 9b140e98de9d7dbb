"""The paper's cross-validation on your counts: fit 80% of the observations, predict the rest."""

import numpy as np
from common import COLOURS, options, save
from matplotlib.figure import Figure

import cgpy
from cgpy.studies import Simulated, batched

FREQUENCIES = {"new species": None, "new singletons": 1, "new doubletons": 2}


def split(seed, counts, held_out):
    test = np.random.default_rng(seed).multivariate_hypergeometric(counts, held_out)
    new = test[test == counts]
    truth = {name: len(new) if r is None else (new == r).sum() for name, r in FREQUENCIES.items()}
    return Simulated(cgpy.Spectrum.from_counts(counts - test), truth)


@batched
def predict(samples, model, held_out):
    """The closed-form expectations at the posterior means."""
    batch = cgpy.Spectrum.stack(samples)
    prior = cgpy.PitmanYor() if model == "plain" else cgpy.Contaminated(cgpy.PitmanYor())
    fit = cgpy.fit_species(batch, prior, method="quadrature")
    family = cgpy.PitmanYor(sigma=fit.mean("sigma"), theta=fit.mean("theta"))
    fitted = cgpy.Contaminated(family, beta=fit.mean("beta"))
    return {
        name: fitted.expected_new_species(batch, held_out, r) for name, r in FREQUENCIES.items()
    }


given = options(__doc__, file="one sample's counts, in any layout that `cgpy species` reads")
sample = cgpy.read_counts(given.file)
if sample.batch_shape:
    raise SystemExit(f"{given.file} holds {len(sample)} samples, and this analysis takes one")
settings = {"counts": np.repeat(sample.frequency, sample.species), "held_out": int(sample.n) // 5}
splits = 4 if given.quick else 1000
grid = {"model": list(COLOURS)}
result = cgpy.Study(split, predict, grid, replicates=splits, settings=settings, seed=0).run()

summary = result.summary().assign(mse=lambda rows: rows["rmse"] ** 2)
summary.to_csv(given.out / "cross_validation.csv")
print(f"{splits} splits, each holding out {settings['held_out']:,} observations")
print(summary[["true", "mean", "sd", "mse"]].round(2).to_string())

figure = Figure((11, 3.4), layout="constrained")
for axes, name in zip(figure.subplots(1, 3), FREQUENCIES, strict=True):
    for model, rows in result.table.groupby("model"):
        axes.hist(rows[f"{name}_estimate"], color=COLOURS[model], alpha=0.7, label=model)
    axes.axvline(result.table[f"{name}_true"].mean(), color="black", linestyle="--", label="true")
    axes.set(xlabel=name, ylabel="splits")
axes.legend()
save(figure, given.out / "cross_validation.png")
