"""Out-of-sample prediction on simulated samples: each model's error against the true prior's.

The oracle is the exact expectation under the generating prior, given the sample.
"""

import numpy as np
from common import COLOURS, options, save
from matplotlib.figure import Figure

import cgpy
from cgpy.studies import batched

given = options(__doc__)

TRUE_PRIOR = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=0.9)
FURTHER = np.array([1, 500, 1000] if given.quick else [1, *range(100, 1001, 100)])
FREQUENCIES = {"new singletons": 1, "new doubletons": 2, "new species": None}


@batched
def simulate(seed):
    return TRUE_PRIOR.simulate(9000, seed=seed, replicates=len(seed))


@batched
def analyse(samples, model):
    batch = cgpy.Spectrum.stack(samples)
    prior = cgpy.PitmanYor() if model == "plain" else cgpy.Contaminated(cgpy.PitmanYor())
    fit = cgpy.fit_species(batch, prior, method="quadrature")
    family = cgpy.PitmanYor(sigma=fit.mean("sigma"), theta=fit.mean("theta"))
    fitted = cgpy.Contaminated(family, beta=fit.mean("beta"))
    errors = {}
    for name, frequency in FREQUENCIES.items():
        question = batch, FURTHER[:, None], frequency
        error = fitted.expected_new_species(*question) - TRUE_PRIOR.expected_new_species(*question)
        errors |= {f"{name} in {m}": row for m, row in zip(FURTHER, error, strict=True)}
    return errors


replicates = 4 if given.quick else 100
study = cgpy.Study(simulate, analyse, {"model": list(COLOURS)}, replicates=replicates, seed=0)
summary = study.run(given.out / "prediction.study", chunk_size=25).summary()
summary.to_csv(given.out / "prediction.csv")

print(f"Prediction less the oracle, over {replicates} simulated samples")
last = [f"{name} in {FURTHER[-1]}" for name in FREQUENCIES]
print(summary.loc[(slice(None), last), ["mean", "mc_error"]].round(2).to_string())

figure = Figure((11, 3.4), layout="constrained")
for axes, name in zip(figure.subplots(1, 3), FREQUENCIES, strict=True):
    axes.axhline(0, color="black", linewidth=0.5)
    for model, colour in COLOURS.items():
        rows = summary.loc[[(model, f"{name} in {m}") for m in FURTHER]]
        axes.errorbar(FURTHER, rows["mean"], 2 * rows["mc_error"], color=colour, label=model)
    axes.set(title=name, xlabel="further observations m", ylabel="prediction less oracle")
axes.legend()
save(figure, given.out / "prediction.png")
