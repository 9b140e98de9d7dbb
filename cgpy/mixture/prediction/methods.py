"""The methods of `MixtureFit` that answer questions about new points."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, cast

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from cgpy.mixture.components.measure import AnyPoints, Points
from cgpy.mixture.inputs.new_points import Columns, column_indices, grid_as_rows, new_points
from cgpy.mixture.inputs.options import KernelChoice
from cgpy.mixture.inputs.points import Table, check_counts
from cgpy.mixture.inputs.tables import select_columns, shape_of
from cgpy.mixture.inputs.uncertain import Errors
from cgpy.mixture.partitions.methods import PartitionMethods
from cgpy.mixture.prediction.predictive import Density, Predictive
from cgpy.mixture.prediction.scoring import Scorer
from cgpy.runtime.checks import tail_probabilities, whole_number
from cgpy.runtime.seeds import Seed, resolve_seed, substream
from cgpy.runtime.types import KeyData


class PredictionMethods(PartitionMethods):
    """The part of `MixtureFit` that evaluates its `Predictive`."""

    if TYPE_CHECKING:

        @property
        def columns(self) -> tuple[str, ...] | None: ...

        @property
        def left_out(self) -> tuple[int, ...]: ...

        @property
        def kernel(self) -> KernelChoice: ...

        @property
        def missing(self) -> str | None: ...

        @property
        def _table(self) -> Table: ...

        @cached_property
        def _modelled_points(self) -> AnyPoints: ...

        @cached_property
        def _predictive(self) -> Predictive: ...

        @cached_property
        def _scorer(self) -> Scorer: ...

    @cached_property
    def outlier_score(self) -> Float[np.ndarray, "*batch n"]:
        """`predict_outlier_score` of the fitted points; NaN for a batch's padding and failures."""
        scores = self._for_each_data_set(
            lambda fit: fit._score(fit._modelled_points), parallel=True
        )
        return self._stack_by_point(scores, fill=np.nan)

    def predict_outlier_score(
        self, points: ArrayLike, *, errors: Errors = None
    ) -> Float[np.ndarray, "*batch m"]:
        """Score how far each point is from every large cluster; higher is more outlying.

        The score ranks points, and is high in a small clump of anomalies too. It is not a
        probability, and not in the paper. It is the posterior mean of

            -log sum_j (n_j / n)^3 / (1 + D_j(y) / d)^2

        over the clusters of two points or more. D_j(y) is twice the amount by which y's log
        predictive density under cluster j falls short of that of the cluster's most typical
        member, which is nearly a squared Mahalanobis distance.

        Args:
            points: m points with shape (m, d), or one point. A table's columns are found by name.
                They may have gaps if the fit was made with `missing="integrate"`.
            errors: Their measurement errors, as for `fit_mixture`; by default they are exact.

        Returns:
            A score for each point. In a batch, a failed data set gets NaN.

        Raises:
            InputError: If the points lack a column of the fit, or a cell is not a finite number.
        """
        table = self._checked_points(points, errors)
        scores = self._for_each_data_set(
            lambda fit: fit._score(fit._modelled(table)), parallel=True
        )
        return self._stack(scores, table.rows.shape, fill=np.nan)

    def predict_outlier_probability(
        self, points: ArrayLike, *, errors: Errors = None
    ) -> Float[np.ndarray, "*batch m"]:
        """Give the probability that each point, as the next observation, is a contaminant.

        It is the part of the posterior mean density at the point that comes from P0:
        E[(1 - beta) p(y | P0)] / E[density at y].

        Args:
            points: m points with shape (m, d), or one point. A table's columns are found by name.
                They may have gaps if the fit was made with `missing="integrate"`.
            errors: Their measurement errors, as for `fit_mixture`; by default they are exact.

        Returns:
            A probability for each point. In a batch, a failed data set gets NaN.

        Raises:
            InputError: If the points lack a column of the fit, or a cell is not a finite number.
        """
        table = self._checked_points(points, errors)

        def of_data_set(fit: PredictionMethods) -> Float[np.ndarray, " m"]:
            predictive = fit._predictive
            return predictive.in_chunks(predictive.contaminant_probability, fit._modelled(table))

        return self._stack(self._for_each_data_set(of_data_set), table.rows.shape, fill=np.nan)

    def assign(self, points: ArrayLike, *, errors: Errors = None) -> Int[np.ndarray, "*batch m"]:
        """Put each point in its likeliest cluster of `partition()`, or mark it as an outlier.

        A point that was fitted keeps its place in `partition()`.

        Args:
            points: m points with shape (m, d), or one point. A table's columns are found by name.
                They may have gaps if the fit was made with `missing="integrate"`.
            errors: Their measurement errors, as for `fit_mixture`; by default they are exact.

        Returns:
            The number of each point's cluster, or -1 if it is likelier to be an outlier than in
            any one cluster. In a batch, a failed data set gets -1.

        Raises:
            InputError: If the points lack a column of the fit, or a cell is not a finite number.
        """
        table = self._checked_points(points, errors)
        labels = self._for_each_data_set(lambda fit: fit._assign(table))
        return self._stack(labels, table.rows.shape, fill=-1)

    def density(
        self, grid: ArrayLike, *, columns: Columns | None = None, level: float = 0.9
    ) -> Density:
        """Evaluate the posterior mean density on a grid, with a pointwise credible band.

        In each draw the density of the next point is (Proposition 2 and Section 4 of the paper)

            beta (sum_j w_j p(y | cluster j) + w_0 p(y | Q0)) + (1 - beta) p(y | P0),

        where w_j is the probability of joining cluster j, and w_0 that of opening a new one. It
        is the density of the true values, without measurement errors, in the original units.

        Args:
            grid: Points with shape (..., d); in one dimension the last axis may be left out. A
                table's columns are found by name.
            columns: The index or name of a column, or several, for their marginal density. The
                grid then has only those columns, in that order.
            level: The posterior probability of the band at each point.

        Returns:
            The `mean`, its band from `lower` to `upper`, and its parts from the `clusters` and the
            `contaminants`. In a batch, a failed data set gets NaN.

        Raises:
            InputError: If the grid does not match the columns, or a marginal is asked of your own
                distribution whose columns are not independent.
        """
        tail_probabilities(level)
        d = self.points.shape[-1]
        all_columns = list(range(d))
        kept = all_columns if columns is None else column_indices(columns, d, self.columns)
        grid = cast(ArrayLike, select_columns(grid, self._column_names(kept)))
        if (
            columns is None
            and self.left_out
            and shape_of(grid)[1:][-1:] == (d + len(self.left_out),)
        ):
            grid = np.delete(grid, self.left_out, axis=-1)
        rows, grid_shape = grid_as_rows(grid, len(kept))
        values = self._checked_points(rows, kept=kept).values

        def of_data_set(fit: PredictionMethods) -> Float[np.ndarray, "fields m"]:
            if fit._table.transform is None:
                return fit._modelled_density(values, kept, level)
            transform = fit._table.transform.of(kept)
            is_outside = transform.is_outside(values)
            inside = np.where(is_outside, 1, values)
            slopes = np.where(is_outside, 0, transform.slopes(inside)).prod(axis=1)
            return fit._modelled_density(transform.forward(inside), kept, level) * slopes

        field_count = len(fields(Density))
        answers = self._for_each_data_set(of_data_set, parallel=True)
        stacked = self._stack(answers, (field_count, len(values)), fill=np.nan)
        by_field = np.moveaxis(stacked, -2, 0)
        return Density(*by_field.reshape(field_count, *self.batch_shape, *grid_shape))

    def simulate(self, n: int, seed: Seed = None) -> Float[np.ndarray, "*batch m d"]:
        """Draw independent new points from the posterior mean density, contaminants included.

        Args:
            n: The number of points.
            seed: A whole number, or None for a fresh seed. In a batch, a data set's points depend
                on that seed and on its position; with a seed for each data set, on its own alone.

        Returns:
            Points with shape (n, d). In a batch, a failed data set gets NaN.
        """
        size = whole_number("n", n, 1)
        _, keys = resolve_seed(seed, np.size(self.n))

        def of_data_set(fit: PredictionMethods, key: KeyData) -> Float[np.ndarray, "size d"]:
            points = fit._predictive.simulate(size, substream(key))
            return fit._table.transform.backward(points) if fit._table.transform else points

        simulated = self._for_each_data_set(of_data_set, list(keys))
        return self._stack(simulated, (size, self.points.shape[-1]), fill=np.nan)

    def _log_density(self, points: ArrayLike) -> Float[np.ndarray, "*batch m"]:
        """The log of `density(points).mean`, also where that would underflow."""
        table = self._checked_points(points)

        def of_data_set(fit: PredictionMethods) -> Float[np.ndarray, " m"]:
            logs = fit._predictive.in_chunks(fit._predictive.log_density, fit._modelled(table))
            if fit._table.transform is not None:
                slopes = fit._table.transform.slopes(table.values)
                logs += np.where(np.isnan(table.values), 0, np.log(slopes)).sum(axis=1)
            return logs

        return self._stack(self._for_each_data_set(of_data_set), table.rows.shape, fill=np.nan)

    def _checked_points(
        self, points: object, errors: Errors = None, kept: Sequence[int] | None = None
    ) -> Table:
        """A user's points, with all the columns of this fit; or a grid, with those `kept`."""
        left_out = self.left_out if kept is None else ()
        allow_gaps = kept is None and self.missing is not None
        if kept is None:
            kept = range(self.points.shape[-1])
        names = self._column_names(kept)
        table = new_points(points, len(kept), names, left_out, errors, allow_gaps)
        if self.kernel == "poisson":
            check_counts(table)
        return table

    def _column_names(self, kept: Sequence[int]) -> tuple[str, ...] | None:
        if not self.columns:
            return None
        return tuple(self.columns[column] for column in kept)

    # What follows is for the fit of one data set.

    def _score(self, points: AnyPoints) -> Float[np.ndarray, " n"]:
        return self._scorer.predictive.in_chunks(self._scorer.score, points)

    def _modelled(self, table: Table) -> AnyPoints:
        """New points on the scale of the model, in the form that the fitted ones have or more."""
        if table.errors is None and self._table.errors is not None:
            table = table._replace(errors=np.zeros_like(table.values))
        return table._replace(transform=self._table.transform).modelled()

    def _modelled_density(
        self, grid: Points, kept: list[int], level: float
    ) -> Float[np.ndarray, "fields m"]:
        predictive = self._predictive
        if kept != list(range(self.points.shape[1])):
            predictive = predictive.marginal(kept)
        return predictive.in_chunks(partial(predictive.density, level=level), grid)

    def _assign(self, table: Table) -> Int[np.ndarray, " n"]:
        points = table.values
        fitted_labels = self._cluster_labels()
        # Equal points can lie in different blocks, and only their order then tells them apart.
        if np.array_equal(points, self.points, equal_nan=True):
            return fitted_labels
        predictive = self._predictive
        overlaps = predictive.clusters.overlaps(fitted_labels + 1)
        labels = predictive.in_chunks(
            partial(predictive.likeliest_block, overlaps=overlaps), self._modelled(table)
        )
        label_of_fitted = dict(zip(_row_keys(self.points), fitted_labels, strict=True))
        for i, key in enumerate(_row_keys(points)):
            if key in label_of_fitted:
                labels[i] = label_of_fitted[key]
        return labels


def _row_keys(points: Points) -> list[bytes]:
    """A key for each point, which equal points share. Adding 0 turns -0.0 into 0.0."""
    return [bytes(point) for point in points + 0.0]
