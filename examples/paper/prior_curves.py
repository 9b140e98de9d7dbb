"""Expected species, singletons and doubletons as a sample grows, at theta = 50 and sigma = 0.2."""

import numpy as np
import pandas as pd
from common import options, save
from matplotlib.figure import Figure

import cgpy

FREQUENCIES = {"species": None, "singletons": 1, "doubletons": 2}
BETAS = {0.9: "tab:red", 0.95: "tab:green", 1: "tab:blue"}

given = options(__doc__)
n = np.linspace(0, 1000, 11 if given.quick else 201).round()
curves = {}
figure = Figure((11, 3.4), layout="constrained")
for axes, (name, frequency) in zip(figure.subplots(1, 3), FREQUENCIES.items(), strict=True):
    for beta, colour in BETAS.items():
        prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=beta)
        curves[name, beta] = prior.expected_species(n, frequency)
        axes.plot(n, curves[name, beta], color=colour, label=f"beta = {beta}")
    axes.set(xlabel="observations n", ylabel=f"expected {name}")
axes.legend()

print(f"At n = {n[-1]:,.0f}, by beta")
print(pd.DataFrame(curves).iloc[-1].unstack().round(1).to_string())
save(figure, given.out / "prior_curves.png")
