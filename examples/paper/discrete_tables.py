"""The four discrete tables: posterior means of sigma, the structural singletons, theta and beta."""

from common import options, paper_table, specification

import cgpy

given, study = options(__doc__), specification("discrete.toml")
if given.quick:
    study["replicates"], study["grid"]["n"] = 2, [10_000]

summary = cgpy.Study(**study).run(given.out / "discrete.study").summary()
summary.to_csv(given.out / "discrete.csv")
for quantity, digits in {"sigma": 2, "structural_singletons": 1, "theta": 2, "beta": 3}.items():
    print(f"{quantity}: mean (sd) over {study['replicates']} simulated samples")
    print(paper_table(summary, quantity, "sigma", digits), end="\n\n")
