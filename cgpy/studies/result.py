"""A finished study: its table, and summaries over the replicates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from cgpy.studies.design import Design
from cgpy.studies.run.chunks import COLUMN_SUFFIXES, Rows

if TYPE_CHECKING:
    import pandas as pd

_PerReplicate = Float[np.ndarray, " replicates"]


class _Moments(NamedTuple):
    mean: float
    sd: float
    standard_error: float


class _Statistics(NamedTuple):
    """The columns of the summary that follow its two counts."""

    mean: float
    sd: float
    mc_error: float
    true: float
    bias: float
    bias_error: float
    rmse: float
    rmse_error: float
    coverage: float
    coverage_error: float


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """The results of every replicate of a study, as `Study.run` returns them.

    Attributes:
        table: A row for each replicate of each scenario: the factors, `replicate`, the simulator's
            `seed`, `status` and `error`; then for each quantity q, `q_estimate` and, where they
            are known, `q_lower`, `q_upper` and `q_true`.
        factors: The names of the grid's factors.
        seed: The study's seed.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> def simulate(seed, mu):
        ...     return np.random.default_rng(seed).normal(mu, 1, 100)
        >>> def analyse(x):
        ...     return {"mu": x.mean()}
        >>> study = cgpy.Study(simulate, analyse, {"mu": [0, 5]}, replicates=50, seed=0)
        >>> result = study.run(workers=1, progress=False)
        >>> list(result.table.columns)
        ['mu', 'replicate', 'seed', 'status', 'error', 'mu_estimate', 'mu_true']
        >>> result.summary()["rmse"].round(1).tolist()
        [0.1, 0.1]
    """

    table: "pd.DataFrame"
    factors: tuple[str, ...]
    seed: int

    @property
    def failures(self) -> "pd.DataFrame":
        """The rows whose simulator or analysis raised an exception; `error` gives the reason."""
        return self.table[self.table["error"] != ""]

    def summary(self) -> "pd.DataFrame":
        """Summarise each quantity over the replicates of each scenario.

            bias     = mean(estimate - true)
            rmse     = sqrt(mean((estimate - true)^2))
            coverage = mean(lower <= true <= upper)

        Returns:
            A row for each scenario and quantity. `replicates` counts those with an estimate, which
            the other columns use, and `failed` those that raised an exception. `mean` and `sd`
            describe the estimates, and `true` is the mean truth. `mc_error` is the Monte Carlo
            standard error of `mean`, as `bias_error`, `rmse_error` and `coverage_error` are of the
            three figures above. What needs a truth or an interval is NaN without one.
        """
        import pandas as pd

        columns = list(self.table.columns)
        result_columns = columns[columns.index("error") + 1 :]
        estimate_columns = [column for column in result_columns if column.endswith("_estimate")]

        labels = []
        rows = []
        for scenario, replicates in self._by_scenario():
            failed = int((replicates["error"] != "").sum())
            results = replicates[result_columns]
            has_any_estimate = results[estimate_columns].notna().to_numpy().any()
            for column in estimate_columns:
                quantity = column.removesuffix("_estimate")
                names = [f"{quantity}_{suffix}" for suffix in COLUMN_SUFFIXES]
                values = results.reindex(columns=names).to_numpy(float)
                # A quantity that only other scenarios have gets no row, but no scenario vanishes.
                if has_any_estimate and np.isnan(values).all():
                    continue
                with_estimate = values[results[column].notna().to_numpy()]
                labels.append((*scenario, quantity))
                rows.append([len(with_estimate), failed, *_statistics(*with_estimate.T)])

        levels = [*self.factors, "quantity"]
        index = pd.DataFrame(labels, columns=levels).set_index(levels).index
        return pd.DataFrame(rows, index, ["replicates", "failed", *_Statistics._fields])

    def _by_scenario(self) -> Iterator[tuple[tuple[object, ...], "pd.DataFrame"]]:
        """Each scenario's values of the factors, with its rows of the table."""
        if self.factors:
            yield from self.table.groupby(list(self.factors), sort=False)
        else:
            yield (), self.table

    def __repr__(self) -> str:
        return f"StudyResult({len(self.table):,} rows, {len(self.failures):,} failed)"


def _statistics(
    estimate: _PerReplicate, lower: _PerReplicate, upper: _PerReplicate, true: _PerReplicate
) -> _Statistics:
    """The figures of `StudyResult.summary` for one quantity in one scenario.

    Over R replicates, their Monte Carlo standard errors are

        of a mean:        sd / sqrt(R)
        of the rmse:      (that of the mean squared error) / (2 rmse), by the delta method
        of the coverage:  sqrt(coverage (1 - coverage) / R)
    """
    with np.errstate(all="ignore"):
        estimates = _moments(estimate)
        errors = _moments(estimate - true)
        squared_errors = _moments((estimate - true) ** 2)
        rmse = np.sqrt(squared_errors.mean)
        rmse_error = squared_errors.standard_error
        if rmse != 0:
            rmse_error /= 2 * rmse

        has_interval_and_truth = ~(np.isnan(lower) | np.isnan(upper) | np.isnan(true))
        covers = ((lower <= true) & (true <= upper))[has_interval_and_truth]
        coverage = _moments(covers.astype(float)).mean
        coverage_error = np.sqrt(coverage * (1 - coverage) / has_interval_and_truth.sum())
    return _Statistics(
        mean=estimates.mean,
        sd=estimates.sd,
        mc_error=estimates.standard_error,
        true=_moments(true).mean,
        bias=errors.mean,
        bias_error=errors.standard_error,
        rmse=rmse,
        rmse_error=rmse_error,
        coverage=coverage,
        coverage_error=coverage_error,
    )


def _moments(values: Float[np.ndarray, " values"]) -> _Moments:
    """The mean, sd and standard error of the values that are not NaN."""
    values = values[~np.isnan(values)]
    mean = values.mean() if len(values) > 0 else np.nan
    sd = values.std(ddof=1) if len(values) > 1 else np.nan
    return _Moments(mean, sd, sd / np.sqrt(len(values)))


def assemble(design: Design, seed: int, replicates: int, chunks: Sequence[Rows]) -> StudyResult:
    """The table in the grid's order, whatever the order and the sizes of the chunks."""
    import pandas as pd

    row_count = len(design.scenarios) * replicates
    columns = sorted({column for rows in chunks for column in rows.columns}, key=_column_order)
    values = np.full((row_count, len(columns)), np.nan)
    status = np.full(row_count, None, object)
    error = np.full(row_count, None, object)
    # Successes go in last, so that one replaces the failure of an earlier attempt.
    for taking_failures in (True, False):
        for rows in chunks:
            has_failed = rows.error != ""
            # A folder can hold more replicates than this run asks for.
            taken = (rows.replicates < replicates) & (has_failed == taking_failures)
            row_positions = rows.scenarios[taken] * replicates + rows.replicates[taken]
            column_positions = [columns.index(column) for column in rows.columns]
            status[row_positions] = rows.status[taken]
            error[row_positions] = rows.error[taken]
            values[np.ix_(row_positions, column_positions)] = rows.values[taken]

    scenario, replicate = np.divmod(np.arange(row_count), replicates)
    seeds = design.seeds(seed, design.simulator, scenario, replicate)
    table = pd.DataFrame(design.scenarios).iloc[scenario].reset_index(drop=True)
    table = table.assign(replicate=replicate, seed=seeds, status=status, error=error)
    table = pd.concat([table, pd.DataFrame(values, columns=columns, copy=False)], axis=1)
    return StudyResult(table, tuple(design.factors), seed)


def _column_order(column: str) -> tuple[str, int]:
    """By quantity, and within one: estimate, lower, upper, true."""
    quantity, _, suffix = column.rpartition("_")
    return quantity, COLUMN_SUFFIXES.index(suffix)
