"""A result for ArviZ: an `InferenceData` before its version 1, and a `DataTree` from then on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cgpy import __version__
from cgpy.results.arrays import Arrays
from cgpy.runtime.extras import require

# ArviZ keeps the name "sample" for chains and draws stacked together.
BATCH_AXIS = "dataset"

Variables = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
"""Arrays by name, each with the names of its axes after the batch's."""


def to_arviz(
    draws: Arrays,
    sample_stats: Arrays,
    observed: Variables,
    labels: Sequence[str] | range | None,
    seed: int | tuple[int, ...],
) -> Any:
    """`labels` name the data sets of a batch, and are None for one data set."""
    arviz = require("arviz", "arviz")
    xarray = require("xarray", "arviz")
    batch_axes = () if labels is None else (BATCH_AXIS,)
    attributes = {
        "inference_library": "cgpy",
        "inference_library_version": __version__,
        "seed": str(seed),
    }

    def dataset(variables: Variables) -> Any:
        arrays = {name: (batch_axes + axes, np.array(x)) for name, (axes, x) in variables.items()}
        data = xarray.Dataset(arrays, attrs=attributes)
        coordinates = {axis: list(range(size)) for axis, size in data.sizes.items()}
        return data.assign_coords(coordinates | {axis: list(labels or ()) for axis in batch_axes})

    def by_chain_and_draw(arrays: Arrays) -> Any:
        variables = {name: (("chain", "draw"), values) for name, values in arrays.items()}
        return dataset(variables).transpose("chain", "draw", ...)

    groups = {"posterior": by_chain_and_draw(draws)}
    if observed:
        groups["observed_data"] = dataset(observed)
    if sample_stats:
        groups["sample_stats"] = by_chain_and_draw(sample_stats)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
