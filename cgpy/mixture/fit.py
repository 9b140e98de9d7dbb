"""`fit_mixture`: from the caller's points to a posterior.

1. `inputs/options.py` checks the options, and `inputs/points.py` the points.
2. `inputs/problem.py` gives each data set its measures Q0 and P0, and its kernel.
3. `run/` takes the chains through the steps of `sampler/`, the paper's Algorithm 2. Its
   `__init__.py` maps the steps to the files, and the sweep's formula opens `sampler/weights.py`.
4. `assembly.py` gathers the chains into a `MixtureFit`.
"""

from collections.abc import Mapping

from cgpy.inference.status import warn_unless_ok
from cgpy.mixture.assembly import assemble_batch
from cgpy.mixture.data_warnings import warn_if_few_points_cluster, warn_of_odd_data
from cgpy.mixture.inputs.options import (
    BaseMeasure,
    ContaminantMeasure,
    KernelChoice,
    ModelOptions,
    SamplingOptions,
)
from cgpy.mixture.inputs.points import Reading, split_batch
from cgpy.mixture.inputs.problem import prepare_problems
from cgpy.mixture.inputs.transforms import Transforms
from cgpy.mixture.inputs.uncertain import Errors, errors_of_each
from cgpy.mixture.result import MixtureFit
from cgpy.mixture.run.sampling import sample
from cgpy.priors import Prior
from cgpy.runtime.placement import Placement, place_job
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import Seed, resolve_seed


@double_precision
def fit_mixture(
    points: object,
    prior: Prior | None = None,
    *,
    preset: str | None = None,
    kernel: KernelChoice | None = None,
    base: BaseMeasure | None = None,
    contaminant: ContaminantMeasure | None = None,
    errors: Errors = None,
    missing: str | None = None,
    drop_missing: bool = False,
    transform: Transforms = None,
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    split_merge: bool | None = None,
    seed: Seed = None,
    progress: Progress = False,
    device: Placement = None,
) -> MixtureFit:
    """Find clusters and outliers with a mixture that has a contaminated Gibbs-type prior.

    The model is that of Section 4 of the paper. The points have the density

        f(y) = beta sum_j p_j k(y; Z_j) + (1 - beta) integral of k(y; xi) P0(d xi),

    where k is the kernel, the weights p_j come from the prior's family, and the clusters'
    parameters Z_j come from Q0. A point from the second term is a contaminant. The sampler is the
    paper's Algorithm 2, with the Z_j integrated out if the kernel is a built-in one.

    Args:
        points: An array or table of shape (n,) or (n, d). For a batch of data sets, an array of
            shape (replicates, n, d), a list of arrays, or a dict of tables by name.
        prior: `Contaminated(PitmanYor())` by default. A family alone is the plain model. Under the
            default base or a learnt one, the left-out parameters have hyperpriors that favour few
            clusters and few contaminants. Any other `base`, and the paper's presets, give them the
            paper's hyperpriors, which expect many more.
        preset: The paper's prior and measures: "cpy1" (P0 wider than Q0), "cpy2" (P0 = Q0) or
            "plain" (no contaminants) from its simulations, or "stars" from its analysis of
            NGC 2419. "fixed" has measures that follow the data but learn nothing. `prior`, `base`
            and `contaminant` override their part of a preset.
        kernel: "full" or "diagonal" Gaussian, "poisson", or a function from named parameters to
            the NumPyro distribution of a point. By default that of `base`, or else "full".
        base: Q0, the law of a cluster's parameters: a `NormalInverseWishart`, `NormalInverseGamma`
            or `PoissonGamma`. By default it is a learnt form of the first two, which finds the
            clusters' scale and shape. For your own kernel, a mapping from each of its arguments to
            a NumPyro distribution.
        contaminant: P0, the same for a contaminant, or the NumPyro distribution of a contaminant
            point itself. By default a `Background` if `base` is learnt, and otherwise a wider
            `base`; for your own kernel, `base`.
        errors: Each point's Gaussian measurement errors: sds of shape (n, d) or (d,), or
            covariances of shape (n, d, d). For a table, also the names of its columns of sds: a
            list in the order of the other columns, or a dict by their names. A batch has one
            entry for each data set, or names for all. The clusters are then of the true values.
        missing: "integrate" takes NaN and empty cells for gaps, and integrates their values out.
        drop_missing: Leave out rows in which a cell is not a finite number, instead of failing.
        transform: The scale on which to model the columns: "log", "arcsinh" or "angle" for all, or
            a dict by name or index. "arcsinh:150" sets the cofactor, and "angle:24" a period other
            than 360. Results are in the original units; `base` and `contaminant` are not.
        chains: The number of chains for each data set.
        warmup: The sweeps that each chain discards: by default 150 if the base is learnt, or 500.
        draws: The draws that each chain keeps: by default 250 if the base is learnt, or 1000.
        thin: The sweeps for each draw. If it is left out and the base is learnt, chains that
            disagree on the groups, the outliers or the density run on with 3, and then with 9.
        split_merge: Whether to add moves that split and merge clusters, with a built-in kernel. By
            default they are added if the base is learnt, or beyond 256 points or 7 columns.
        seed: A number or a JAX key, or one for each data set. None draws a fresh number, which the
            result records.
        progress: True shows the progress. A function is called with the sweeps done and their
            total, which grows if the chains must run on.
        device: "cpu", "gpu", or one or more of `jax.devices()`. By default that of
            `jax.default_device`; without one, the CPU for a small job and JAX's backend otherwise.

    Returns:
        The posterior draws, with methods for the groups, the outliers and the density. If
        Hamiltonian Monte Carlo moves a parameter of the prior, `sample_stats["diverging"]` marks
        the draws whose own transition diverged.

    Raises:
        InputError: If an argument is invalid. A bad set in a batch gets NaN and a status instead.

    Example:
        Two simulated groups, and one point that is far from both:

        >>> import numpy as np
        >>> from cgpy import fit_mixture
        >>> noise = np.random.default_rng(0).normal(size=(100, 2))
        >>> points = np.vstack([noise[:60], noise[60:] + 12, [[40, -30]]])
        >>> fit = fit_mixture(points, seed=0)
        >>> print(fit.describe_groups().sizes, np.flatnonzero(fit.groups() < 0))
        [60 40] [100]
    """
    reading = Reading.checked(drop_missing, missing, transform)
    model = ModelOptions.checked(prior, preset, kernel, base, contaminant)
    sampling = SamplingOptions.checked(chains, warmup, draws, thin, split_merge, model)

    data_sets, is_batch = split_batch(points)
    recorded_seed, keys = resolve_seed(seed, len(data_sets))
    of_each = errors_of_each(errors, points, len(data_sets)) if is_batch else [errors]
    with place_job(device, len(data_sets) * sampling.chains):
        problems, failures = prepare_problems(data_sets, is_batch, model, reading, of_each)
        warn_of_odd_data([problem.table for problem in problems.values()], model.kernel, is_batch)
        with progress_callback(progress, "sweeps") as callback:
            fits = sample(problems, keys, model, sampling, callback)

    fits = {position: fit._with(missing=missing) for position, fit in fits.items()}
    names = tuple(map(str, points)) if isinstance(points, Mapping) else None
    batch = assemble_batch(fits, failures, seed=recorded_seed, names=names)
    warn_if_few_points_cluster(batch)
    fit = batch if is_batch else fits[0]._with(seed=batch[0].seed)
    warn_unless_ok(fit.status, fit.names)
    return fit
