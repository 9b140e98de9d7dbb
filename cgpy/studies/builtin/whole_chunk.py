"""A chunk of the built-in species study as arrays, from its seeds to its rows.

Other functions get their data replicate by replicate. Here nothing is done in Python for each one.
On an accelerator, the simulation and every posterior are one compiled call, and only the estimates
leave the device. On a CPU, the two built-in functions are called with whole batches: they run the
same kernels one sample after another, and compile them once for all sizes of sample.
"""

import inspect
import itertools
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from cgpy.runtime.batching import map_rows, vectorized
from cgpy.runtime.seeds import resolve_seed
from cgpy.studies.builtin import species
from cgpy.studies.design import Design, Indices, Layout
from cgpy.studies.grid import Scenario
from cgpy.studies.run.calls import positions_by_key
from cgpy.studies.run.chunks import COLUMN_SUFFIXES, Chunk, Rows
from cgpy.studies.stage import Stage

if TYPE_CHECKING:
    from cgpy.priors import Prior

_Results = dict[str, Any]
"""As `analyse_species` returns them: the statuses, and each quantity's means or triple."""

_PARAMETERS = ("sigma", "theta", "beta")
_turns = itertools.count()


class _Analysis(NamedTuple):
    """The arguments of one analysis, the rows that it fills, and each row's data set."""

    arguments: dict[str, Any]
    rows: Indices
    data_sets: Indices


def applies(design: Design) -> bool:
    """Whether the study is of the two species functions, and fits by quadrature alone."""
    functions = design.simulator.function, design.analysis.function
    if functions != (species.simulate_species, species.analyse_species):
        return False
    methods = (design.analysis.arguments(x).get("method", "quadrature") for x in design.scenarios)
    return all(method == "quadrature" for method in methods)


def rows_of(design: Design, layout: Layout, chunk: Chunk) -> Rows:
    """The chunk's rows. If any replicate fails, this raises its exception."""
    keys = design.source[chunk.scenarios] * layout.replicates + chunk.replicates
    distinct, data_set_of_row = np.unique(keys, return_inverse=True)
    sources, replicates = np.divmod(distinct, layout.replicates)
    used, source_of_data_set = np.unique(sources, return_inverse=True)
    stated = [_with_defaults(design.simulator, design.scenarios[i]) for i in used]
    # A chunk's data sets agree on all else.
    simulation: dict[str, Any] = stated[0] | {
        name: np.array([one[name] for one in stated])[source_of_data_set] for name in _PARAMETERS
    }
    seeds = layout.seeds("simulator", sources, replicates)

    analyses = []
    used = np.unique(chunk.scenarios)
    levels = (tuple(design.scenarios[i][name] for name in design.analysis.factors) for i in used)
    for group in positions_by_key(levels):
        rows = np.flatnonzero(np.isin(chunk.scenarios, used[group]))
        arguments = _with_defaults(design.analysis, design.scenarios[used[group[0]]])
        analyses.append(_Analysis(arguments, rows, data_set_of_row[rows]))

    prior, truths = species.true_priors(len(seeds), **simulation)
    if vectorized():
        results = _on_the_device(prior, seeds, simulation, analyses)
    else:
        # Workers that start together take the models in different orders, and each compiles one.
        turn = next(_turns) % len(analyses)
        analyses = analyses[turn:] + analyses[:turn]
        samples = species.simulate_species(seeds, **simulation).data
        results = [
            species.analyse_species(samples[x.data_sets], seeds[x.data_sets], **x.arguments)
            for x in analyses
        ]
    return _tabulate(chunk, analyses, results, {x: simulation[x] for x in _PARAMETERS} | truths)


def _with_defaults(stage: Stage, scenario: Scenario) -> dict[str, Any]:
    parameters = inspect.signature(stage.function).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    return defaults | stage.arguments(scenario)


def _on_the_device(
    prior: "Prior", seeds: Indices, simulation: dict[str, Any], analyses: list[_Analysis]
) -> list[_Results]:
    from cgpy.species.gibbs.methods.quadrature import statuses

    fits = tuple(
        (x.arguments["model"], x.arguments["level"] if x.arguments["intervals"] else None)
        for x in analyses
    )
    n, is_fixed = simulation["n"], bool(simulation["fixed_contaminants"])
    priors = jax.tree.map(lambda leaf: np.asarray(leaf, float), prior)
    _, keys = resolve_seed(seeds, len(seeds))
    by_analysis = map_rows(_replicate_kernel(n, is_fixed, fits), (priors, keys))

    results = []
    for analysis, figures in zip(analyses, by_analysis, strict=True):
        found, error, passes = jax.tree.map(lambda x, chosen=analysis.data_sets: x[chosen], figures)
        status = statuses(np.full(len(error), n), error, passes)
        species.require_fits(status)
        results.append(found | {"status": status})
    return results


@cache
def _replicate_kernel(
    n: int, fixed_contaminants: bool, fits: tuple[tuple["str | Prior", float | None], ...]
) -> Callable[..., object]:
    """One replicate as a traceable function. `fits` has each model with its intervals' level."""
    from cgpy.priors.simulate.spectra import simulate_from_key_data
    from cgpy.species.gibbs.functional.fits import species_posterior

    priors = [species.fitted_prior(model) for model, _ in fits]

    def replicate(row: tuple["Prior", UInt32[Array, "2"]]) -> list[object]:
        truth, key_data = row
        sample = simulate_from_key_data(jnp.asarray(key_data), truth, n, fixed_contaminants)
        figures: list[object] = []
        for prior, (_, level) in zip(priors, fits, strict=True):
            posterior = species_posterior(sample, prior)
            found = {
                name: posterior.mean(name)
                if level is None
                else tuple(posterior.interval(name, level=level))
                for name in species.reported(prior, posterior._model.names)
            }
            figures.append((found, posterior.error, posterior._integrals.passes))
        return figures

    return replicate


def _tabulate(
    chunk: Chunk, analyses: list[_Analysis], results: list[_Results], truths: dict[str, np.ndarray]
) -> Rows:
    count = len(chunk.scenarios)
    status, blank = np.full((2, count), "", object)
    pieces = []
    for analysis, found in zip(analyses, results, strict=True):
        status[analysis.rows] = found.pop("status")
        for name, value in found.items():
            parts = dict(
                zip(COLUMN_SUFFIXES, value if isinstance(value, tuple) else [value], strict=False)
            )
            if name in truths:
                parts["true"] = truths[name][analysis.data_sets]
            pieces += [(f"{name}_{suffix}", analysis.rows, part) for suffix, part in parts.items()]

    columns = sorted({column for column, _, _ in pieces})
    values = np.full((count, len(columns)), np.nan)
    given = np.zeros(values.shape, bool)
    for column, rows, part in pieces:
        values[rows, columns.index(column)] = part
        given[rows, columns.index(column)] = True
    return Rows(*chunk, status, blank, np.array(columns, object), values, blank, given)
