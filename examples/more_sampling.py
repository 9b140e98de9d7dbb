"""Is more sampling worth it? Two simulated surveys of unequal effort, one with misread names."""

import numpy as np

import cgpy

rng = np.random.default_rng(0)
abundance = rng.lognormal(0, 1.5, 3000)
shares = abundance / abundance.sum()
careful = rng.multinomial(8000, shares)
hasty = np.r_[rng.multinomial(30_000, shares), np.ones(900, int)]
surveys = cgpy.Spectrum.from_counts({"careful": careful, "hasty": hasty})

fit = cgpy.fit_rare_species(surveys)
print(fit.summary().round(2))

m = 10_000
mean, lower, upper = fit["careful"].predict(m)
found = np.sum((careful == 0) & (rng.multinomial(m, shares) > 0))
print(f"\n{m:,} more careful records: {mean:.0f} new species ({lower:.0f} to {upper:.0f}).")
print(f"Simulating them finds {found}.")

print("\nThe two surveys at equal coverage:")
print(cgpy.accumulation_curve(surveys, coverage=[0.9, 0.95]).round(2))

print("\nWhich model would have predicted half of the careful survey from the other half?")
result = cgpy.cross_validate(surveys["careful"], fraction=0.5, splits=20, seed=0)
print(result.summary().loc["new_species"].round(2))
