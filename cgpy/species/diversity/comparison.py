"""The result of `compare`, and the intervals for the differences between its groups.

Group g has n_g samples, whose diversities have the mean m_g and the variance s_g^2. That variance
holds each sample's own noise as well as the real spread, but few samples may understate it, so it
is kept from falling below the mean of the samples' own variances. The interval for m_g - m_h is the
wider of two:

    Student's, with the variance pooled over all groups, which is exact if the groups are alike;
    Welch's, with s_g^2 / n_g + s_h^2 / n_h, which allows for unequal spreads.

Each of the P pairs is taken at the level 1 - (1 - level) / P, so that all hold together.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import stdtr, stdtrit

from cgpy.results.estimate import Estimate
from cgpy.results.storage.encoding import Saveable
from cgpy.runtime.checks import tail_probabilities

if TYPE_CHECKING:
    import pandas as pd

HALVINGS = 12
"""Without replicates, a sample's noise is measured by cutting it in half this many times."""

PerOrder = Float[np.ndarray, " orders"]


class _Group(NamedTuple):
    samples: int
    mean: PerOrder
    variance: PerOrder


class _Error(NamedTuple):
    """A standard error, and the degrees of freedom of its Student t law."""

    size: PerOrder
    degrees: PerOrder | float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GroupComparison(Saveable):
    """The diversity of each sample at one coverage, and the differences between their groups.

    `compare` makes it, and describes the method.

    Attributes:
        names: The name or position of each sample.
        groups: The group of each sample.
        q: The orders of the Hill numbers.
        coverage: The coverage to which every sample was taken.
        errors: The kind of errors that were allowed for.
        level: The probability that all the pairs' intervals hold, for each order.
        sizes: The size at which each sample reaches the coverage.
        estimates: The posterior mean, lower and upper end of each sample's Hill numbers.
        variances: The variance of each of those means that comes from within its own sample.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> rng = np.random.default_rng(0)
        >>> simulated = [rng.poisson(rng.gamma(1, 5, k)) for k in [100, 100, 100, 200, 200, 200]]
        >>> result = cgpy.compare(cgpy.Spectrum.from_counts(simulated), list("aaabbb"))
        >>> print(result.summary()[["first", "second", "differs"]])
          first second  differs
        0     a      b     True
    """

    names: tuple[str, ...]
    groups: tuple[str, ...]
    q: tuple[int, ...]
    coverage: float
    errors: str
    level: float
    sizes: Float[np.ndarray, " samples"]
    estimates: Float[np.ndarray, "3 samples orders"]
    variances: Float[np.ndarray, "samples orders"]

    def summary(self) -> "pd.DataFrame":
        """Tabulate the difference between each pair of groups.

        Returns:
            A row for each order `q` and pair of groups `first` and `second`, with their
            `first_mean` and `second_mean`; the `difference`, second less first, and the `lower` and
            `upper` ends of its interval; a `p_value` that allows for the number of pairs; and
            whether the pair `differs`, which is that the interval excludes 0.
        """
        import pandas as pd

        groups = self._groups()
        pairs = list(combinations(groups, 2))
        _, upper_tail = tail_probabilities(1 - (1 - self.level) / len(pairs))
        tables = []
        for first, second in pairs:
            difference = groups[second].mean - groups[first].mean
            errors = _standard_errors(groups[first], groups[second], list(groups.values()))
            half_width = np.max([size * stdtrit(df, upper_tail) for size, df in errors], axis=0)
            tail = np.max([stdtr(df, -np.abs(difference) / size) for size, df in errors], axis=0)
            columns = {
                "q": self.q,
                "first": first,
                "second": second,
                "first_mean": groups[first].mean,
                "second_mean": groups[second].mean,
                "difference": difference,
                "lower": difference - half_width,
                "upper": difference + half_width,
                "p_value": np.minimum(2 * tail * len(pairs), 1),
                "differs": np.abs(difference) > half_width,
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)

    def by_sample(self) -> "pd.DataFrame":
        """Tabulate the diversity of each sample at the common coverage.

        Returns:
            A row for each sample and order, with the columns `sample`, `group`, `size`, `q`, and
            the `mean`, `lower` and `upper` of `diversity`.
        """
        import pandas as pd

        facts: dict[str, Any] = {"sample": self.names, "group": self.groups, "size": self.sizes}
        columns = {name: np.repeat(values, len(self.q)) for name, values in facts.items()}
        columns["q"] = np.tile(self.q, len(self.names))
        figures = dict(zip(Estimate._fields, map(np.ravel, self.estimates), strict=True))
        return pd.DataFrame(columns | figures)

    def __repr__(self) -> str:
        table = self.summary()
        for column in ("first", "second"):
            table[column] = table[column].map(repr)
        heading = (
            f"GroupComparison of {len(self.names)} samples at {self.coverage:.2%} coverage, "
            f"with {100 * self.level:g}% intervals"
        )
        return f"{heading}\n{table.to_string(index=False, float_format='{:.4g}'.format)}"

    def _groups(self) -> dict[str, _Group]:
        groups = {}
        for name in dict.fromkeys(self.groups):
            is_member = np.array(self.groups) == name
            means = self.estimates[0, is_member]
            spread = means.var(0, ddof=1) if len(means) > 1 else 0
            # Samples that agree exactly and have no noise must not make a standard error of 0.
            own = np.maximum(self.variances[is_member].mean(0), 1e-12)
            groups[name] = _Group(len(means), means.mean(0), np.maximum(spread, own))
        return groups


def _standard_errors(first: _Group, second: _Group, groups: list[_Group]) -> list[_Error]:
    """Student's and Welch's. Without any replicates there is only the samples' own noise."""
    degrees = sum(group.samples - 1 for group in groups)
    if not degrees:
        return [_Error(np.sqrt(first.variance + second.variance), HALVINGS)]
    pooled = np.sum([(group.samples - 1) * group.variance for group in groups], axis=0) / degrees
    student = _Error(np.sqrt(pooled * (1 / first.samples + 1 / second.samples)), degrees)

    def of_mean(group: _Group) -> tuple[PerOrder, int]:
        """The variance of the group's mean, and its degrees. A lone sample borrows the others'."""
        if group.samples == 1:
            return np.maximum(pooled, group.variance), degrees
        return group.variance / group.samples, group.samples - 1

    (a, a_degrees), (b, b_degrees) = of_mean(first), of_mean(second)
    welch = _Error(np.sqrt(a + b), (a + b) ** 2 / (a**2 / a_degrees + b**2 / b_degrees))
    return [student, welch]
