"""The methods of `MixtureFit` that give its groups."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from cgpy.errors import InputError
from cgpy.mixture.groups.hierarchy import OUTLIER, GroupOf, likeliest
from cgpy.mixture.groups.landscape import MERGES, Landscape
from cgpy.mixture.inputs.points import Table
from cgpy.mixture.inputs.uncertain import Errors
from cgpy.mixture.partitions.methods import Clusters
from cgpy.mixture.prediction.methods import PredictionMethods
from cgpy.runtime.checks import whole_number

Merge = str | int
"""The name of a rule for merging, or a number of groups."""


class GroupMethods(PredictionMethods):
    """The part of `MixtureFit` that merges its clusters into groups."""

    if TYPE_CHECKING:

        @cached_property
        def _landscape(self) -> Landscape: ...

    def groups(
        self,
        merge: str = "modes",
        *,
        count: int | None = None,
        points: ArrayLike | None = None,
        errors: Errors = None,
    ) -> Int[np.ndarray, "*batch m"]:
        """Label each point with its group: one cluster, or several that form one hill.

        A skewed or curved group takes several Gaussian clusters, which `partition()` keeps apart.
        Here two clusters join if no valley of the density lies between them. This is not in the
        paper.

        Args:
            merge: "modes" joins the clusters that form one hill. "connected" joins all that touch,
                for rings and chains. "none" joins none.
            count: Instead, join the closest clusters until so many groups are left.
            points: New points to label, with shape (m, d); by default the fitted ones. A table's
                columns are found by name.
            errors: The new points' measurement errors, as for `fit_mixture`.

        Returns:
            Each point's likeliest group by `membership`, numbered from 0 for the largest; or -1
            if it is more probably an outlier than not. In a batch, padding and failed data sets
            get -1.

        Raises:
            InputError: If an argument is invalid, or the fit has fewer clusters than `count`.
        """
        rule = _checked_rule(merge, count)
        new = self._new_points(points, errors)
        labels = self._for_each_data_set(
            lambda fit: likeliest(fit._membership(rule, new)), parallel=True
        )
        length = self.labels.shape[-1] if new is None else len(new.rows)
        return self._stack(labels, (length,), fill=OUTLIER)

    def membership(
        self,
        merge: str = "modes",
        *,
        count: int | None = None,
        points: ArrayLike | None = None,
        errors: Errors = None,
    ) -> Float[np.ndarray, "*batch m classes"]:
        """Give each point's probability of belonging to each of `groups()`, or to none.

        In each of some draws, a point comes from a cluster with a probability in proportion to the
        cluster's weight times its predictive density. Those of a group's clusters are summed, and
        averaged over the draws.

        Args:
            merge: "modes", "connected" or "none", as for `groups`.
            count: A number of groups, as for `groups`.
            points: New points, with shape (m, d); by default the fitted ones.
            errors: The new points' measurement errors, as for `fit_mixture`.

        Returns:
            A row for each point, which sums to 1. It has a column for each group, and a last one
            for being an outlier: a contaminant, or in a cluster of no group. In a batch, a data set
            with fewer groups has columns of 0 before the last; padding and failures get NaN.

        Raises:
            InputError: If an argument is invalid, or the fit has fewer clusters than `count`.
        """
        rule = _checked_rule(merge, count)
        new = self._new_points(points, errors)
        tables = self._for_each_data_set(lambda fit: fit._membership(rule, new), parallel=True)
        classes = max((len(table) for table in tables if table is not None), default=1)
        widened = [
            None if table is None else np.insert(table, [-1] * (classes - len(table)), 0, axis=0).T
            for table in tables
        ]
        length = self.labels.shape[-1] if new is None else len(new.rows)
        return self._stack(widened, (length, classes), fill=np.nan)

    def describe_groups(self, merge: str = "modes", *, count: int | None = None) -> Clusters | Any:
        """Give the size, centre and covariance of each of `groups()`.

        Args:
            merge: "modes", "connected" or "none", as for `groups`.
            count: A number of groups, as for `groups`.

        Returns:
            Their `sizes`, `means` and `covariances`. With errors or gaps those are of the true
            values. A batch gives a tuple with those of each data set, or None for one that failed.

        Raises:
            InputError: If an argument is invalid, or the fit has fewer clusters than `count`.
        """
        described = self._for_each_data_set(
            lambda fit: fit._moments(fit.groups(merge, count=count))
        )
        return tuple(described) if self.batch_shape else described[0]

    def _new_points(self, points: ArrayLike | None, errors: Errors) -> Table | None:
        if points is None and errors is not None:
            raise InputError("errors here are those of new points: give the points too")
        return None if points is None else self._checked_points(points, errors)

    # What follows is for the fit of one data set.

    @cached_property
    def _groups_by_rule(self) -> dict[Merge, tuple[GroupOf, Float[np.ndarray, "classes n"]]]:
        return {}

    def _membership(self, rule: Merge, new: Table | None) -> Float[np.ndarray, "classes m"]:
        if rule not in self._groups_by_rule:
            self._groups_by_rule[rule] = self._find_groups(rule)
        group_of, of_fitted = self._groups_by_rule[rule]
        if new is None:
            return of_fitted.copy()
        return self._landscape.membership(group_of, self._modelled(new))

    def _find_groups(self, rule: Merge) -> tuple[GroupOf, Float[np.ndarray, "classes n"]]:
        """Each cluster's group, and the membership of the fitted points."""
        landscape = self._landscape
        if isinstance(rule, str):
            return landscape.by_size(landscape.groups(rule))
        # A piece may be the likeliest place of no point, so a cut can give fewer groups than parts.
        joins = landscape.hierarchy.joins()
        for kept in range(len(joins) + 1 - rule, -1, -1):
            group_of, shares = landscape.by_size(landscape.hierarchy.cut(joins[:kept]))
            if len(shares) > rule:
                return group_of, shares
        raise InputError(
            f"count is {rule}, but this fit has too few clusters for that: "
            'groups(merge="none") gives them all'
        )


def _checked_rule(merge: object, count: object) -> Merge:
    if not isinstance(merge, str) or merge not in MERGES:
        raise InputError(f"merge must be one of {', '.join(map(repr, MERGES))}; got {merge!r}")
    if count is None:
        return merge
    if merge != "modes":
        raise InputError("give either merge or count, and not both")
    return whole_number("count", count, 1)
