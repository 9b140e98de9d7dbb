"""The chance that the next observation is new, against the singletons, at n = 50 and k = 30."""

import numpy as np
from common import options, save
from matplotlib.figure import Figure

import cgpy

N, K = 50, 30
PANELS = [(0.1, 0.2), (0.1, 0.5), (1, 0), (10, 0)]


def sample(m1):
    """Only n, k and m1 matter, so the repeats are doubletons and one species with the rest."""
    counts = [1] * m1 + [2] * (K - m1 - 1)
    return cgpy.Spectrum.from_counts([*counts, N - sum(counts)])


given = options(__doc__)
singletons = np.arange(2 * K - N, K)
samples = cgpy.Spectrum.stack(map(sample, singletons))
figure = Figure((9, 6.5), layout="constrained")
print(f"With beta = 0.9, from {singletons[0]} singletons to {singletons[-1]}")
for axes, (theta, sigma) in zip(figure.subplots(2, 2).flat, PANELS, strict=True):
    for beta in [0.9, 1] if given.quick else [0.5, 0.75, 0.9, 0.99, 1]:
        prior = cgpy.Contaminated(cgpy.PitmanYor(sigma=sigma, theta=theta), beta=beta)
        new = prior.predictive(samples).new
        axes.plot(singletons, new, color="black" if beta == 1 else None, label=f"beta = {beta}")
        if beta == 0.9:
            print(f"theta {theta}, sigma {sigma}: {new[0]:.4f} to {new[-1]:.4f}")
    axes.set(title=f"theta = {theta}, sigma = {sigma}", xlabel="singletons", ylabel="P(new)")
    axes.xaxis.get_major_locator().set_params(integer=True)
axes.legend()
save(figure, given.out / "new_species_probability.png")
