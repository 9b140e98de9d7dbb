import tracemalloc

import numpy as np

from cgpy import Spectrum, read_counts
from cgpy.readers.counting import tally
from cgpy.readers.layouts import table


def test_digests_count_as_labels_do(write, monkeypatch):
    monkeypatch.setattr(tally, "_MOST_LABELS_IN_FULL", 50)
    monkeypatch.setattr(table, "_CELLS_PER_CHUNK", 64)
    labels = np.random.default_rng(0).zipf(1.3, 3000)
    rows = [f"{'xy'[i % 2]},{'é' if i % 3 else 'e' + chr(0x301)}{x}" for i, x in enumerate(labels)]
    path = write("|".join(["plot,species", *rows]))
    halves = Spectrum.stack(map(Spectrum.from_labels, (labels[::2], labels[1::2])), names="xy")
    assert read_counts(path, group="plot") == halves
    assert read_counts(path, group="plot", pool=True) == Spectrum.from_labels(labels)


def test_memory_does_not_follow_the_length_of_labels(write, monkeypatch):
    monkeypatch.setattr(tally, "_MOST_LABELS_IN_FULL", 100)
    monkeypatch.setattr(table, "_CELLS_PER_CHUNK", 100)
    path = write("species|" + "|".join(f"s{i:04000}" for i in range(15_000)))
    tracemalloc.start()
    sample = read_counts(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sample.m1 == 15_000
    assert peak < path.stat().st_size / 2
