"""A new comparison is one module and one entry here; a new peer is one `Contender` of a job."""

from benchmarks.jobs import batches, clusters, species, startup, studies, sweep, validation

JOBS = {
    "species": species.NUTS,
    "direct": species.DIRECT,
    "quadrature": species.QUADRATURE,
    "questions": batches.QUESTIONS,
    "traced": batches.TRACED,
    "size": species.SIZE,
    "cross-validation": validation.SPLITS,
    "sweep": sweep.FIXED,
    "scan": sweep.SCAN,
    "learning": sweep.LEARNING,
    "scale": sweep.SCALE,
    "mixing": clusters.MIXING,
    "answer": clusters.ANSWER,
    "answer-growth": clusters.GROWTH,
    "first-run": startup.FIRST,
    "later-run": startup.LATER,
    "study": studies.AGAINST_C,
    "study-growth": studies.GROWTH,
    "study-trivial": studies.TRIVIAL,
    "study-cores": studies.CORES,
}
