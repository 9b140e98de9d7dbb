"""`MixtureFit`: the fields of a mixture's posterior, and how a batch is indexed.

Its methods are in `partitions/methods.py`, `groups/methods.py` and `prediction/methods.py`.
"""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int, UInt

from cgpy.mixture.components.learnt import Learnt
from cgpy.mixture.components.measure import AnyPoints, Points
from cgpy.mixture.components.observed import Observed
from cgpy.mixture.groups.deconvolution import true_moments
from cgpy.mixture.groups.landscape import Landscape
from cgpy.mixture.groups.methods import GroupMethods
from cgpy.mixture.inputs.options import KernelChoice
from cgpy.mixture.inputs.points import Table
from cgpy.mixture.inputs.ties import with_ties_spread
from cgpy.mixture.inputs.transforms import Transform
from cgpy.mixture.partitions.methods import Clusters
from cgpy.mixture.prediction.building import StoredDraws, build_predictive
from cgpy.mixture.prediction.predictive import Predictive
from cgpy.mixture.prediction.scoring import DRAW_STRIDE, Scorer
from cgpy.priors import Prior
from cgpy.results.arrays import select_arrays
from cgpy.results.display import Page
from cgpy.results.export import Variables
from cgpy.results.posterior import Posterior
from cgpy.runtime.selection import Positions

# Predictions use as many draws as hold so many labels (draws x points), within two bounds.
PREDICTION_LABELS = 2**22
FEWEST_DRAWS = 64
MOST_DRAWS = 400
DRAWS_FOR_GROUPS = 40


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MixtureFit(GroupMethods, Posterior):
    """The posterior of a contaminated mixture (Section 4 of the paper), from `fit_mixture`.

    `groups`, `membership` and `describe_groups` give the clusters as a person would see them.
    `partition`, `outliers`, `clusters`, `uncertainty`, `credible_ball` and `similarity` describe
    the fitted points as the paper does. `density`, `assign`, `predict_outlier_probability` and
    `predict_outlier_score` take new points, and `simulate` makes some.

    In a batch, each array has the batch's axis first and is padded to the largest data set.
    `fit[i]` is data set i alone, at its own length; a slice, mask or list gives a smaller batch.
    A method that takes new points applies every data set's fit to the same ones. For a data set
    that could not be fitted, a batch answers NaN, -1 or False, and `fit[i]` raises `InputError`
    when asked about points or partitions.

    Attributes:
        draws: By name, with shape (chains, draws): the number of `clusters` (without the
            contaminants), that of `contaminants`, the prior's parameters, and `log_likelihood`,
            which is log p(points | allocation).
        status: For each data set, "ok" or a sentence that says what went wrong.
        seed: The seed of the run, or one for each data set.
        names: The names of a batch's data sets, if they have any.
        sample_stats: `diverging` for each draw, if HMC moves a parameter of the prior. Such a
            proposal is rejected like any other, so it does not affect `status`.
        n: The number of points; 0 for a data set that could not be fitted.
        points: The data, with shape (n, d), and NaN for a gap.
        errors: Their sds or covariances, which are 0 if they have only gaps; or None.
        missing: "integrate" if gaps were allowed, as they then are in new points too.
        transform: For each column "log", "arcsinh", "angle" or ""; or None.
        transform_constants: Each column's cofactor or period, and where an angle was cut.
        rows: Each point's position among the rows that were given, before any were dropped.
        identifiers: If the command read the points, their file's identifiers by its column's name.
        columns: The names of the columns, if the points were a table.
        left_out: The positions, among the columns that were given, of those that are not in
            `points` as they were redundant. New points may come with them or without.
        outlier_probability: Each point's posterior probability of being a contaminant. This is not
            the rule of `outliers()`, which also marks a point that is alone in a cluster.
        labels: Sampled allocations, with shape (chains, stored draws, n). 0 is a contaminant, and
            within one draw equal labels above 0 share a cluster.
        stride: `labels` holds one draw in so many. It is 1 in a small fit.
        cluster_parameters: For your own kernel, each parameter by chain, stored draw and label.
            With errors or gaps, each cluster's posterior: its mean's `offset` from the base's, and
            a `root` of the inverse of its scale.
        measure_parameters: What is learnt of the measures, by chain and stored draw: `kappa`, `nu`
            and `scale` of a learnt base, and the `box_share` of a `Background`. `scale` has a
            matrix for each block of columns: one for the full kernel, and d for the diagonal.
        sweeps: The sweeps that each chain ran, with its warm-up; 0 if a saved fit does not say.
        prior: The prior of the mixing measure.
        kernel: "full", "diagonal", "poisson", or your own function.
        base: Q0, the law of a cluster's parameters; in a batch, a tuple of one for each data set.
        contaminant: P0, the same for a contaminant.

    Example:
        Two simulated groups, and one point far from both:

        >>> import numpy as np
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> fit = cgpy.fit_mixture(simulated, seed=0)
        >>> print(fit.clusters().sizes, np.flatnonzero(fit.outliers()))
        [60 40] [100]
        >>> print(fit.assign([[6, 1], [-5, 0], [0, -40]]))
        [ 1  0 -1]
    """

    n: Int[np.ndarray, "*batch"] | int
    points: Float[np.ndarray, "*batch n d"]
    rows: Int[np.ndarray, "*batch n"]
    columns: tuple[str, ...] | None
    outlier_probability: Float[np.ndarray, "*batch n"]
    labels: UInt[np.ndarray, "*batch chains stored n"]
    stride: int
    cluster_parameters: Mapping[str, np.ndarray]
    prior: Prior
    kernel: KernelChoice
    # The types of these two depend on the kernel, and on whether this is a batch.
    base: Any
    contaminant: Any
    measure_parameters: Mapping[str, np.ndarray] = field(default_factory=dict)
    sweeps: Int[np.ndarray, "*batch"] | int = 0
    left_out: tuple[int, ...] = ()
    errors: Float[np.ndarray, "*batch n d"] | Float[np.ndarray, "*batch n d d"] | None = None
    identifiers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    missing: str | None = None
    transform: tuple[str, ...] | None = None
    transform_constants: Float[np.ndarray, "*batch 3 d"] | None = None

    def _select(self, chosen: Positions) -> Self:
        """The arrays are cut to the length of the largest data set that is chosen."""
        is_batch = chosen.ndim > 0
        n = np.asarray(self.n)[chosen]
        sweeps = np.broadcast_to(self.sweeps, self.batch_shape)[chosen]
        longest = int(n.max(initial=0))

        def select_measures(measures: tuple[object, ...]) -> object:
            if is_batch:
                return tuple(measures[position] for position in chosen)
            return measures[int(chosen)]

        # An integer takes a view, where an array without axes would take a copy.
        index = chosen if is_batch else int(chosen)
        constants = self.transform_constants
        return replace(
            super()._select(chosen),
            n=n if is_batch else longest,
            points=self.points[index, :longest],
            errors=None if self.errors is None else self.errors[index, :longest],
            transform_constants=None if constants is None else constants[index],
            rows=self.rows[index, :longest],
            outlier_probability=self.outlier_probability[index, :longest],
            labels=self.labels[index, ..., :longest],
            cluster_parameters=select_arrays(self.cluster_parameters, chosen),
            measure_parameters=select_arrays(self.measure_parameters, chosen),
            sweeps=sweeps if is_batch else int(sweeps),
            base=select_measures(self.base),
            contaminant=select_measures(self.contaminant),
        )

    def _with(self, **fields: Any) -> Self:
        """The fit with another status or seed, which keeps what it has computed from its draws."""
        changed = copy(self)
        vars(changed).update(fields)
        return changed

    def _heading(self) -> dict[str, object]:
        n, d = self.points.shape[-2:]
        unit = "column" if d == 1 else "columns"
        size = f"{n:,} in {d} {unit}"
        if self.batch_shape:
            size = f"up to {size}"
        return {"points": size, "prior": self.prior} | super()._heading()

    def _page(self) -> Page:
        page = super()._page()
        if isinstance(self.base, Learnt):
            page.below.append(
                "The status judges groups(), the outliers and the density. These can be settled "
                "while the rows above still mix slowly."
            )
        return page

    def _observed(self) -> Variables:
        return {"points": (("point", "column"), self.points)}

    # What follows is for the fit of one data set.

    @cached_property
    def _predictive(self) -> Predictive:
        return self._predictive_of(self._draws_for_prediction())

    @cached_property
    def _scorer(self) -> Scorer:
        predictive = self._predictive_of(self._draws_for_prediction()[::DRAW_STRIDE])
        return Scorer.of(predictive, self._modelled_points)

    @cached_property
    def _landscape(self) -> Landscape:
        """Of equally many draws from each chain, in the order of the chains."""
        chains, stored, _ = self.labels.shape
        each = min(stored, -(-DRAWS_FOR_GROUPS // chains))
        rows = np.linspace(stored - 1, 0, each, endpoint=False).astype(int)[::-1]
        positions = np.add.outer(stored * np.arange(chains), rows).ravel()
        return Landscape(
            self._predictive_of(positions), self._modelled_points, self._sampled_points
        )

    @cached_property
    def _sampled_points(self) -> Points:
        """The points as the sampler had them; if they are not exact, a guess at their values."""
        points = self._modelled_points
        if isinstance(points, Observed):
            return self._table.completed().values
        return with_ties_spread(points) if isinstance(self.base, Learnt) else points

    @property
    def _table(self) -> Table:
        transform = None
        if self.transform is not None and self.transform_constants is not None:
            transform = Transform(self.transform, self.transform_constants)
        return Table(self.points, self.rows, self.columns, self.left_out, self.errors, transform)

    @cached_property
    def _modelled_points(self) -> AnyPoints:
        return self._table.modelled()

    def _moments(self, labels: Int[np.ndarray, " n"]) -> Clusters:
        """The size, mean and covariance of each label from 0, in the user's units."""
        d = self.points.shape[1]
        points, transform = self._modelled_points, self._table.transform
        if isinstance(points, Observed):
            p = d if self.kernel == "full" else 1
            rows = [labels == j for j in range(labels.max() + 1)]
            moments = [true_moments(points[x], self._sampled_points[x], p) for x in rows]
            means = np.reshape([mean for mean, _ in moments], (-1, d))
            covariances = np.reshape([covariance for _, covariance in moments], (-1, d, d))
            if transform is not None:
                slopes = transform.slopes(transform.backward(means))
                covariances = covariances / slopes[:, :, None] / slopes[:, None, :]
                means = transform.backward(means)
        else:
            # Angles stay on their cut circle until they have been averaged.
            points = transform.backward(points, wrap=False) if transform else points
            members = [points[labels == j] for j in range(labels.max() + 1)]
            means = np.reshape([some.mean(axis=0) for some in members], (-1, d))
            covariances = np.reshape([np.cov(some.T) for some in members], (-1, d, d))
            means = transform.wrapped(means) if transform else means
        return Clusters(np.bincount(labels[labels >= 0]), means, covariances)

    def _draws_for_prediction(self) -> Int[np.ndarray, " draws"]:
        """Some stored draws, evenly spaced over the chains laid end to end."""
        chains, stored, n = self.labels.shape
        affordable = np.clip(PREDICTION_LABELS // n, FEWEST_DRAWS, MOST_DRAWS)
        return np.linspace(0, chains * stored - 1, min(chains * stored, affordable)).astype(int)

    def _predictive_of(self, positions: Int[np.ndarray, " draws"]) -> Predictive:
        chain, row = np.divmod(positions, self.labels.shape[1])
        draws = StoredDraws(
            labels=self.labels[chain, row],
            quantities={name: x[chain, row * self.stride] for name, x in self.draws.items()},
            cluster_parameters={name: x[chain, row] for name, x in self.cluster_parameters.items()},
            measure_parameters={name: x[chain, row] for name, x in self.measure_parameters.items()},
        )
        return build_predictive(
            self._sampled_points, draws, self.prior, self.kernel, self.base, self.contaminant
        )
