"""How well new species and disclosure risk are predicted: `python -m benchmarks.prediction FOLDER`.

The folder holds `reference/prediction_splits.csv`, `data/species/` and `data/formats/`. A set's
error is its mean absolute error over its mean truth, and a table's is the mean over its sets.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cgpy
from cgpy.species.validation.splitting import Splitter

PEERS = {"inext": "iNEXT", "preseqr": "preseqR", "contaminated_py": "contaminated PY"}
PEERS["plain_py"] = "plain PY"
SPLITS = 8


def reference_splits(folder):
    """The published splits with the peers' predictions, and now `extrapolate`'s."""
    table = pd.read_csv(folder / "reference" / "prediction_splits.csv").rename(columns=PEERS)
    pairs = (np.array([pair.split(":") for pair in text.split()], int) for text in table.spectrum)
    samples = [cgpy.Spectrum.from_frequencies(*pair.T) for pair in pairs]
    return _predicted(table.assign(added=table.added_singletons > 0), samples)


def _predicted(table, samples):
    estimates = [cgpy.extrapolate(*given) for given in zip(samples, table.m, strict=True)]
    mean, lower, upper = np.transpose(estimates)
    return table.assign(extrapolate=mean, covered=table.new_species.between(lower, upper))


def scores(table, methods, by=("fraction", "added")):
    """Each method's error, and the share of splits whose truth the 90% interval holds."""
    sets = [table[column] for column in dict.fromkeys([*by, "data"])]
    misses = table[methods].sub(table.new_species, axis=0).abs().groupby(sets).mean()
    errors = misses.div(table.new_species.groupby(sets).mean(), axis=0)
    return errors.groupby(list(by)).mean().assign(covered=table.groupby(list(by)).covered.mean())


def fresh_splits(samples, stream, splits=SPLITS, fractions=(0.1, 0.8)):
    """New splits of whole samples by name, clean and with singletons added as in the reference."""
    rows, parts = [], []
    for name, whole in samples.items():
        for added in (0, min(3 * whole.m1, whole.n // 10)):
            sample = cgpy.Spectrum.from_frequencies([*whole.frequency, 1], [*whole.species, added])
            for fraction in fractions:
                splitter = Splitter(sample, round(fraction * sample.n))
                for split in (splitter(stream) for _ in range(splits)):
                    parts.append(part := split.training_sample())
                    rows.append((name, added > 0, fraction, sample.n - part.n, split.new_species()))
    table = pd.DataFrame(rows, columns=["data", "added", "fraction", "m", "new_species"])
    return _predicted(table, parts).assign(iNEXT=list(map(chao_extrapolation, parts, table.m)))


def chao_extrapolation(sample, m):
    """iNEXT's formula: the Chao1 unseen species, each as likely as the singletons imply."""
    unseen = cgpy.chao1(sample).mean - sample.k
    return unseen and unseen * -np.expm1(m * np.log1p(-sample.m1 / (sample.n * unseen + sample.m1)))


def unused_samples(folder):
    """Groups of real samples that had no part in the model's choices."""
    species, formats = folder / "data" / "species", folder / "data" / "formats"
    table = pd.read_csv(species / "globalpatterns_matrix.csv", index_col=0)
    sites = cgpy.Spectrum.from_counts(table.drop(columns=["CL3", "Even1"]).T)
    produce = cgpy.read_counts(formats / "qiime_classic_taxonomy.txt")
    produce = produce[produce.n >= 1000]
    files = [species / "traffic_claims.csv", species / "spider_girdled.csv"]
    files += [formats / "zipfr_brown_100K.spc", formats / "preseq_hist.txt"]
    return {
        "GlobalPatterns": (dict(zip(sites.names, sites, strict=True)), 2),
        "produce": (dict(zip(produce.names, produce, strict=True)), 2),
        **{file.stem: ({file.stem: cgpy.read_counts(file)}, SPLITS) for file in files},
    }


def simulated_samples(stream):
    """Communities of 2,000 species with several laws of abundance, and one Pitman-Yor process."""
    laws = {
        "log-normal": lambda: stream.lognormal(0, 1.5, 2000),
        "Zipf": lambda: 1 / np.arange(1, 2001),
        "broken stick": lambda: stream.exponential(size=2000),
        "even": lambda: np.ones(2000),
    }

    def community(weights):
        return cgpy.Spectrum.from_counts(stream.multinomial(10_000, weights / weights.sum()))

    groups = {name: [community(law()) for _ in range(SPLITS)] for name, law in laws.items()}
    groups["Pitman-Yor"] = cgpy.PitmanYor(0.5, 50).simulate(10_000, seed=0, replicates=SPLITS)
    return {name: (dict(enumerate(samples)), 2) for name, samples in groups.items()}


def by_group(groups, stream):
    tables = (
        fresh_splits(samples, stream, splits).assign(group=name)
        for name, (samples, splits) in groups.items()
    )
    table = pd.concat(tables, ignore_index=True)
    return scores(table, ["extrapolate", "iNEXT"], ("fraction", "added", "group"))


def disclosure(population, stream, samples=20):
    """Sample uniques that are population uniques: the truth against both models."""
    rows = {}
    for fraction in (0.05, 0.2):
        splitter = Splitter(population, round(fraction * population.n))
        splits = [splitter(stream) for _ in range(samples)]
        truth = np.array([x.species[(x.train == 1) & (x.test == 0)].sum() for x in splits])
        batch = cgpy.Spectrum.stack([split.training_sample() for split in splits])
        fits = {
            "rare species": cgpy.fit_rare_species(batch),
            "contaminated PY": cgpy.fit_species(batch, method="quadrature"),
            "plain PY": cgpy.fit_species(batch, cgpy.PitmanYor(), method="quadrature"),
        }
        for name, fit in fits.items():
            mean, lower, upper = fit.disclosure_risk(population.n)
            rows[fraction, name] = {
                "truth": truth.mean(),
                "prediction": mean.mean(),
                "error": np.abs(mean - truth).mean() / truth.mean(),
                "covered": np.mean((lower <= truth) & (truth <= upper)),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder, species = parser.parse_args().folder, Path("data", "species")
    warnings.simplefilter("ignore", cgpy.DataWarning)

    def show(title, table):
        print(f"\n{title}\n{table.round(3).to_string()}", flush=True)

    def read(name):
        return cgpy.read_counts(folder / species / f"{name}.csv")

    streams = np.random.default_rng(0).spawn(5)
    table, methods = reference_splits(folder), ["extrapolate", *PEERS.values()]
    show(f"Reference splits, {table.covered.mean():.1%} covered", scores(table, methods))
    show("From 10%, by set", scores(table[table.fraction == 0.1], methods, ("added", "data")))
    again = fresh_splits({name: read(name) for name in table.data.unique()}, streams[0], 24)
    show("Fresh splits of the same sets", scores(again, ["extrapolate", "iNEXT"]))
    large = {name: read(name) for name in ("exome_reads_full", "twitter_followers")}
    far = fresh_splits(large, streams[4], 1, (0.01, 0.1))
    show("Large sets", scores(far, ["extrapolate", "iNEXT"], ("fraction", "added", "data")))
    show("Other real data", by_group(unused_samples(folder), streams[1]))
    show("Simulated communities", by_group(simulated_samples(streams[2]), streams[2]))
    show("Disclosure risk", disclosure(read("disclosure_cps1988"), streams[3]))


if __name__ == "__main__":
    main()
