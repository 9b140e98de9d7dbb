"""A result for ArviZ: an `InferenceData` before its version 1, and a `DataTree` from then on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cgpy import __version__
from cgpy.runtime.extras import require

# ArviZ keeps the name "sample" for chains and draws stacked together.
BATCH = "dataset"

Observed = Mapping[str, tuple[tuple[str, ...], np.ndarray]]
"""Arrays by name, each with the names of its axes after the batch's."""


def to_arviz(
    draws: Mapping[str, np.ndarray], observed: Observed, batch: Sequence[Any] | None, seed: Any
) -> Any:
    """`batch` labels the samples of a batch, and is None for one sample."""
    arviz, xarray = require("arviz", "arviz"), require("xarray", "arviz")
    outer = () if batch is None else (BATCH,)
    attrs = {"inference_library": "cgpy", "inference_library_version": __version__}

    def dataset(arrays: Observed) -> Any:
        variables = {name: (outer + axes, np.array(x)) for name, (axes, x) in arrays.items()}
        data = xarray.Dataset(variables, attrs=attrs | {"seed": str(seed)})
        coords = {axis: np.arange(size) for axis, size in data.sizes.items()}
        return data.assign_coords(coords | {axis: list(batch or ()) for axis in outer})

    posterior = dataset({name: (("chain", "draw"), values) for name, values in draws.items()})
    groups = {"posterior": posterior.transpose("chain", "draw", ...)}
    if observed:
        groups["observed_data"] = dataset(observed)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
