"""The outlier table: singletons of the estimated partition, where ten points are outliers."""

from common import options, paper_table, specification

import cgpy

given, study = options(__doc__), specification("outliers.toml")
if given.quick:
    study["replicates"] = 2
    study["grid"] |= {"d": [4], "n": [100], "c": [1.5]}

summary = cgpy.Study(**study).run(given.out / "outliers.study").summary()
summary.to_csv(given.out / "outliers.csv")
print(f"singletons: mean (sd) over {study['replicates']} simulated data sets")
print(paper_table(summary, "singletons", "c", 2))
