"""A finished study: its table, and summaries over the replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cgpy.studies.design import Design
from cgpy.studies.run.compute import PARTS, Rows

if TYPE_CHECKING:
    import pandas as pd

_STATISTICS = [
    *("replicates", "failed", "mean", "sd", "mc_error", "true"),
    *("bias", "bias_error", "rmse", "rmse_error", "coverage", "coverage_error"),
]


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """What `Study.run` returns.

    Attributes:
        table: A row for each replicate of each scenario: the factors, `replicate`, the simulator's
            `seed`, `status` and `error`; then for each quantity q, `q_estimate` and, where they
            are known, `q_lower`, `q_upper` and `q_true`.
        factors: The names of the grid's factors.
        seed: The study's seed.
    """

    table: "pd.DataFrame"
    factors: tuple[str, ...]
    seed: int

    @property
    def failures(self) -> "pd.DataFrame":
        """The rows whose simulator or analysis raised an exception; `error` gives the reason."""
        return self.table[self.table["error"] != ""]

    def summary(self) -> "pd.DataFrame":
        """A row for each scenario and quantity, over the `replicates` that have an estimate.

        `mc_error` is the Monte Carlo standard error of `mean`, and each other `_error` that of the
        column before it. What needs a truth or an interval is NaN without one.
        """
        import pandas as pd

        outputs = self.table.columns[self.table.columns.get_loc("error") + 1 :]  # type: ignore[operator]
        quantities = [c.removesuffix("_estimate") for c in outputs if c.endswith("_estimate")]
        factors, keys, rows = list(self.factors), [], []
        groups: Any = self.table.groupby(factors, sort=False) if factors else [((), self.table)]
        for scenario, own in groups:
            failed = int((own["error"] != "").sum())
            empty = own[[f"{quantity}_estimate" for quantity in quantities]].isna().all(axis=None)
            for quantity in quantities:
                parts = own[outputs].reindex(columns=[f"{quantity}_{part}" for part in PARTS])
                # A quantity that only other scenarios have gets no row, but no scenario vanishes.
                if empty or parts.notna().any(axis=None):
                    values = parts.to_numpy(float)
                    values = values[~np.isnan(values[:, 0])]
                    keys.append((*scenario, quantity))
                    rows.append([len(values), failed, *_statistics(*values.T)])
        index = pd.DataFrame(keys, columns=[*factors, "quantity"]).set_index([*factors, "quantity"])
        return pd.DataFrame(rows, index.index, _STATISTICS)

    def __repr__(self) -> str:
        return f"StudyResult({len(self.table):,} rows, {len(self.failures):,} failed)"


def _statistics(estimate: Any, lower: Any, upper: Any, true: Any) -> list[float]:
    with np.errstate(all="ignore"):
        mean, sd, mc_error = _moments(estimate)
        bias, _, bias_error = _moments(estimate - true)
        square, _, square_error = _moments((estimate - true) ** 2)
        rmse = np.sqrt(square)
        # The delta method.
        rmse_error = square_error / (2 * rmse) if rmse else square_error
        judged = ~(np.isnan(lower) | np.isnan(upper) | np.isnan(true))
        coverage = _moments(1.0 * ((lower <= true) & (true <= upper))[judged])[0]
        coverage_error = np.sqrt(coverage * (1 - coverage) / judged.sum())
    spread = [mean, sd, mc_error, _moments(true)[0]]
    return [*spread, bias, bias_error, rmse, rmse_error, coverage, coverage_error]


def _moments(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, sd and standard error of the values that are not NaN."""
    values = values[~np.isnan(values)]
    sd = values.std(ddof=1) if len(values) > 1 else np.nan
    return values.mean() if len(values) else np.nan, sd, sd / np.sqrt(len(values))


def assemble(design: Design, seed: int, replicates: int, chunks: Sequence[Rows]) -> StudyResult:
    """The table in the grid's order, whatever the order and the sizes of the chunks."""
    import pandas as pd

    def place(column: str) -> tuple[str, int]:
        quantity, _, part = column.rpartition("_")
        return quantity, PARTS.index(part)

    scenario, replicate = np.divmod(np.arange(len(design.scenarios) * replicates), replicates)
    columns = sorted({column for rows in chunks for column in rows.columns}, key=place)
    values = np.full((len(scenario), len(columns)), np.nan)
    status, error = np.full((2, len(scenario)), None, object)
    # Successes go in last, so that one replaces the failure of an earlier attempt.
    for failed in (True, False):
        for rows in chunks:
            own = (rows.replicates < replicates) & ((rows.error != "") == failed)
            where = rows.scenarios[own] * replicates + rows.replicates[own]
            status[where], error[where] = rows.status[own], rows.error[own]
            values[np.ix_(where, [columns.index(c) for c in rows.columns])] = rows.values[own]

    table = pd.DataFrame(design.scenarios).iloc[scenario].reset_index(drop=True)
    seeds = design.seeds(seed, design.simulator, scenario, replicate)
    table = table.assign(replicate=replicate, seed=seeds, status=status, error=error)
    table = pd.concat([table, pd.DataFrame(values, columns=columns, copy=False)], axis=1)
    return StudyResult(table, tuple(design.factors), seed)
