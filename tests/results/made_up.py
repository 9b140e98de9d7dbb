"""Results with made-up draws, for tests that need no sampler."""

import numpy as np

from cgpy import Contaminated, PitmanYor, SpeciesFit, Spectrum

COUNTS = [9, 5, 3, 2, 2, 1, 1, 1, 1, 1]


def species_fit(prior=None, names=None):
    prior = Contaminated(PitmanYor()) if prior is None else prior
    sample = Spectrum.from_counts([COUNTS] * len(names) if names else COUNTS, names=names)
    generator, shape = np.random.default_rng(0), (*sample.batch_shape, 2, 100)
    draws = {name: generator.uniform(0.2, 0.8, shape) for name in prior.parameters()}
    draws["structural_singletons"] = generator.integers(0, 4, shape).astype(float)
    status = np.full(len(names), "ok", object) if names else "ok"
    return SpeciesFit(
        sample=sample,
        prior=prior,
        method="nuts",
        draws=draws,
        status=status,
        seed=0,
        names=sample.names,
    )
