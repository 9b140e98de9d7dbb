"""Genuine species and Hill numbers against the truth: `python -m benchmarks.diversity FOLDER`.

The folder holds `reference/diversity_splits.csv`, `reference/incidence_splits.csv` and
`data/errors/`. An error is the mean of |log(estimate / truth)|, and an interval is one of 90%.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cgpy

PEERS = ("inext", "chiu_chao")


def spectrum_of(text):
    """From "1:30 2:12" to the frequencies and their numbers of species."""
    return np.array([pair.split(":") for pair in text.split()], int).T


def scored(estimate, truth):
    mean, lower, upper = estimate
    return {"error": np.abs(np.log(mean / truth)), "covered": (lower <= truth) & (truth <= upper)}


def tenths(folder):
    """The Hill numbers of each whole set, from a tenth of it."""
    table = pd.read_csv(folder / "reference" / "diversity_splits.csv")
    parts = []
    for kind, errors in {"clean": "none", "errors": "recurring"}.items():
        rows = table[table.kind == kind]
        samples = [cgpy.Spectrum.from_frequencies(*spectrum_of(text)) for text in rows.spectrum]
        sizes = rows["size"].to_numpy()[:, None]
        batch = cgpy.Spectrum.stack(samples)
        found = np.array(cgpy.diversity(batch, [0, 1], sizes, errors=errors, per_sample=True))
        for q in (0, 1):
            truth = rows[f"q{q}"]
            peers = {name: np.abs(np.log(rows[f"{name}_q{q}"] / truth)) for name in PEERS}
            parts.append(
                rows[["kind", "data"]].assign(q=q, **scored(found[..., q], truth), **peers)
            )
    return pd.concat(parts)


def whole_sets(folder):
    """The genuine species among all those of each set with known errors."""
    rows = {}
    for path in sorted((folder / "data" / "errors").glob("*.csv")):
        table = pd.read_csv(path)
        sample = cgpy.Spectrum.from_frequencies(table.frequency, table.genuine + table.spurious)
        estimate = cgpy.fit_rare_species(sample, errors="recurring").genuine_species()
        truth = table.genuine.sum()
        rows[path.stem] = {"seen": sample.k, "truth": truth, **estimate._asdict()}
        rows[path.stem] |= scored(estimate, truth)
        rows[path.stem]["no singletons"] = abs(np.log((sample.k - sample.m1) / truth))
    return pd.DataFrame.from_dict(rows, orient="index")


def missing_classes(folder, least=(2, 3, 5)):
    """The species seen fewer than `least` times in each real sample, from its other species."""
    files = sorted((folder / "data" / "species").glob("*.csv"))
    files = [path for path in files if path.read_text().startswith("frequency,count\n1,")]
    batch = cgpy.Spectrum.stack({path.stem: cgpy.read_counts(path) for path in files})
    parts = []
    for frequency in least:
        truth = batch.count(np.arange(1, frequency)[:, None]).sum(0)
        found = cgpy.fit_rare_species(batch, min_frequency=frequency).missing_species()
        figures = {"truth": truth, **found._asdict(), **scored(found, truth)}
        parts.append(pd.DataFrame({"min_frequency": frequency, "data": batch.names} | figures))
    return pd.concat(parts)


def errors_of(stream, counts, observations, recurrence):
    """Simulated errors: variants of the species, whose rates are log-normal about their parents'.

    An erroneous observation's variant is seen again about `recurrence` times.
    """
    variants = int(20 * observations / recurrence)
    rates = stream.choice(counts[counts > 0], variants) ** 0.4 * stream.lognormal(0, 1.5, variants)
    errors = stream.poisson(rates * observations / rates.sum())
    return errors[errors > 0]


REGIMES = {
    "seen once, beneath a flood": (lambda stream: stream.lognormal(-0.1, 0.7, 2000), 4),
    "Zipf's tail, few errors": (lambda stream: 3000 / np.arange(1, 30_001), 0.04),
    "log-normal tail, few errors": (lambda stream: stream.lognormal(0, 2, 4000), 0.04),
    "deep, beyond a valley": (lambda stream: stream.lognormal(4, 1, 300), 8),
}
"""The genuine species' expected counts, and the erroneous observations for each species seen."""


def simulations(stream, replicates=20, regimes=tuple(REGIMES)):
    """Hill numbers of simulated samples with errors: of the sample, and of ten times as much."""
    parts = []
    for regime in regimes:
        law, errors_each = REGIMES[regime]
        samples, sizes, truths = [], [], []
        for _ in range(replicates):
            rates = law(stream)
            seen = stream.poisson(rates)
            recurrence = np.exp(stream.uniform(np.log(0.05), np.log(0.4)))
            errors = errors_of(stream, seen, errors_each * np.count_nonzero(seen), recurrence)
            samples.append(np.r_[seen, errors])
            sizes.append(samples[-1].sum() * np.array([1, 10]))
            truths.append([hill_numbers(seen), hill_numbers(seen + stream.poisson(9 * rates))])
        batch = cgpy.Spectrum.from_counts(samples)
        places = np.array(sizes)[..., None]
        found = np.array(cgpy.diversity(batch, [0, 1], places, errors="recurring", per_sample=True))
        for place, q in np.ndindex(2, 2):
            figures = scored(found[:, :, place, q], np.array(truths)[:, place, q])
            parts.append(
                pd.DataFrame({"regime": regime, "size": ["n", "10 n"][place], "q": q} | figures)
            )
    return pd.concat(parts)


def hill_numbers(counts):
    shares = counts[counts > 0] / counts.sum()
    return len(shares), np.exp(-shares @ np.log(shares))


def incidence(folder):
    """New species in the other sampling units: the mean absolute error over the mean truth."""
    table = pd.read_csv(folder / "reference" / "incidence_splits.csv")
    frequencies = [np.repeat(*spectrum_of(text)) for text in table.spectrum]
    batch = cgpy.Spectrum.from_incidence(frequencies, table.units)
    mean, lower, upper = cgpy.extrapolate(batch, table.more_units, per_sample=True)
    truth = table.new_species
    misses = pd.DataFrame({"error": mean - truth, "inext": table.inext - truth}).abs()
    errors = misses.groupby(table.data).mean().div(truth.groupby(table.data).mean(), axis=0)
    return errors.assign(covered=truth.between(lower, upper).groupby(table.data).mean())


def false_differences(stream, sizes, trials, spread=0.0):
    """How often `compare` finds that groups of those sizes differ, at 90%, for q = 0, 1 and 2.

    All samples are of one community, each species' rate being off by a log-normal factor of that
    `spread`. The samples of the first group are three times as deep.
    """
    groups = np.repeat(np.arange(len(sizes)), sizes)
    depths = np.where(groups == 0, 3.0, 1.0)[:, None]
    found = []
    for _ in range(trials):
        rates = stream.lognormal(0.5, 1.2, 300) * stream.lognormal(0, spread, (len(groups), 300))
        batch = cgpy.Spectrum.from_counts(stream.poisson(depths * rates))
        found.append(cgpy.compare(batch, groups, [0, 1, 2]).summary().groupby("q").differs.any())
    return np.mean(found, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", cgpy.DataWarning)

    def show(title, table):
        print(f"\n{title}\n{table.round(3).to_string()}", flush=True)

    table = whole_sets(folder)
    show(f"Genuine species of whole sets: mean error {table.error.mean():.3f}", table)
    table = tenths(folder)
    show("From a tenth", table.drop(columns="data").groupby(["kind", "q"]).mean())
    show("From a tenth, by set", table.groupby(["kind", "q", "data"]).mean())
    table = missing_classes(folder).groupby("min_frequency")
    show("Species below min_frequency", table[["error", "covered"]].mean())
    table = incidence(folder)
    show("Incidence", pd.concat([table, table.mean().to_frame("mean").T]))
    streams = np.random.default_rng(0).spawn(2)
    show("Simulated errors", simulations(streams[0]).groupby(["regime", "size", "q"]).mean())
    designs = [((1, 1), 0.0), ((3, 3), 0.0), ((3, 3), 0.5), ((2, 8), 0.5), ((4, 4, 4), 0.5)]
    rates = {str(d): false_differences(streams[1], d[0], 200, d[1]) for d in designs}
    show("False differences, by group sizes and spread", pd.DataFrame(rates).T)


if __name__ == "__main__":
    main()
