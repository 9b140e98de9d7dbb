"""A new comparison is one module and one entry here; a new peer is one `Contender` of a job."""

from benchmarks.jobs import species, sweep

JOBS = {"species": species.NUTS, "sweep": sweep.FIXED}
