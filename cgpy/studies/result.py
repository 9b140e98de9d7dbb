"""A study's results: its table, and summaries over the replicates."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from cgpy.studies.design import Layout
from cgpy.studies.folder.store import Store
from cgpy.studies.run.chunks import COLUMN_SUFFIXES, Rows
from cgpy.studies.statistics import Statistics, statistics

if TYPE_CHECKING:
    import pandas as pd

_TROUBLES = {
    "failed": "failed",
    "not_converged": "did not converge or need a look",
    "warned": "warned",
    "nan": "gave NaN",
}


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """The results of every replicate of a study, as `Study.run` returns them.

    Attributes:
        table: A row for each replicate of each scenario: the factors, `replicate`, the simulator's
            `seed`, `status`, `error` and, if any row warned, `warning`; then for each quantity q,
            `q_estimate` and, where they are known, `q_lower`, `q_upper` and `q_true`. Each element
            of a vector is a quantity, such as `q[0]`.
        factors: The names of the grid's factors.
        seed: The study's seed.
        unfinished: The number of rows that are yet to be computed, and are not in the table.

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
    unfinished: int = 0
    # Each scenario's levels with a column that it has, even if that holds nothing but NaN.
    _given: set[tuple[tuple[object, ...], str]] = field(init=False, default_factory=set)

    @classmethod
    def from_folder(cls, folder: str | os.PathLike[str]) -> "StudyResult":
        """Read the results so far of a study that is running, has stopped or has finished.

        It computes nothing, changes nothing, and does not need the study's functions.

        Args:
            folder: The study's folder.

        Returns:
            The finished rows, among the scenarios and replicates of the folder's last run.

        Raises:
            InputError: If the folder holds no study.
        """
        store = Store(folder)
        layout = store.read_layout()
        chunks = list(store.read_new_chunks(layout.scenarios))
        stored = max((int(rows.replicates.max()) + 1 for rows in chunks), default=0)
        return assemble(layout._replace(replicates=layout.replicates or stored), chunks)

    @property
    def failures(self) -> "pd.DataFrame":
        """The rows whose functions raised, crashed or timed out; `error` gives the reason."""
        return self.table[self.table["error"] != ""]

    def summary(self) -> "pd.DataFrame":
        """Summarise each quantity over the replicates of each scenario.

            bias     = mean(estimate - true)
            rmse     = sqrt(mean((estimate - true)^2))
            coverage = mean(lower <= true <= upper)

        Returns:
            A row for each scenario and quantity. `replicates` counts those with an estimate, which
            the other columns use. `mean` and `sd` describe the estimates, and `true` is the mean
            truth. `mc_error` is the Monte Carlo standard error of `mean`, as `bias_error`,
            `rmse_error` and `coverage_error` are of the three figures above. What needs a truth or
            an interval is NaN without one. Four columns count replicates in trouble: `failed`;
            `not_converged`, with a status other than "ok" or a `ConvergenceWarning`; `warned`; and
            `nan`, which did not fail but have no estimate of this quantity.
        """
        import pandas as pd

        troubles = self._troubles()
        labels = []
        rows = []
        for scenario, positions, by_quantity in self._by_scenario():
            failed, not_converged, warned = (flags[positions].sum() for flags in troubles.values())
            for quantity, values in by_quantity.items():
                with_estimate = values[~np.isnan(values[:, 0])]
                count = len(with_estimate)
                nan = len(positions) - failed - count
                labels.append((*scenario, quantity))
                rows.append(
                    [count, failed, *statistics(*with_estimate.T), not_converged, warned, nan]
                )

        levels = [*self.factors, "quantity"]
        index = pd.DataFrame(labels, columns=levels).set_index(levels).index
        failed_name, *other_names = _TROUBLES
        names = ["replicates", failed_name, *Statistics._fields, *other_names]
        return pd.DataFrame(rows, index, names)

    def _notes(self) -> dict[str, str]:
        """For each kind of trouble that occurred, a sentence with its count and its first case."""
        troubles = self._troubles()
        lacking = np.full(len(self.table), "", object)
        for _, positions, by_quantity in self._by_scenario():
            for quantity, values in reversed(by_quantity.items()):
                lacking[positions[np.isnan(values[:, 0])]] = quantity
        troubles["nan"] = (lacking != "") & ~troubles["failed"]

        status = self.table["status"].to_numpy()
        warnings = self._warnings().to_numpy()
        cases = {
            "failed": ("in", self.table["error"].to_numpy()),
            "not_converged": ("with", np.where(status == "ok", warnings, status)),
            "warned": ("with", warnings),
            "nan": ("for", lacking),
        }
        notes = {}
        for kind, flags in troubles.items():
            if flags.any():
                word, texts = cases[kind]
                count = f"{flags.sum():,} of {len(flags):,} replicates {_TROUBLES[kind]}"
                notes[kind] = f"{count}, first {word} {texts[flags.argmax()]}"
        return notes

    def _warnings(self) -> "pd.Series[str]":
        name = _warning_column(self.factors)
        return self.table.reindex(columns=[name], fill_value="")[name].fillna("").astype(str)

    def _troubles(self) -> dict[str, np.ndarray]:
        """For each row, whether it failed, whether it did not converge, and whether it warned."""
        failed = (self.table["error"] != "").to_numpy(bool)
        warnings = self._warnings()
        is_doubtful = (self.table["status"] != "ok") | warnings.str.contains("ConvergenceWarning")
        return {
            "failed": failed,
            "not_converged": is_doubtful.to_numpy(bool) & ~failed,
            "warned": (warnings != "").to_numpy(bool),
        }

    def _by_scenario(
        self,
    ) -> Iterator[tuple[tuple[object, ...], np.ndarray, dict[str, np.ndarray]]]:
        """Each scenario's levels, its rows' positions, and each quantity's four columns there."""
        columns = list(self.table.columns)
        estimates = [x for x in columns[columns.index("error") + 1 :] if x.endswith("_estimate")]
        quantities = [column.removesuffix("_estimate") for column in estimates]
        names = [f"{quantity}_{suffix}" for quantity in quantities for suffix in COLUMN_SUFFIXES]
        results = self.table.drop(columns=list(self.factors)).reindex(columns=names).to_numpy(float)

        levels = self.table[list(self.factors)].reset_index(drop=True)
        groups = levels.groupby(list(self.factors), sort=False) if self.factors else [((), levels)]
        for scenario, rows in groups:
            positions = rows.index.to_numpy()
            values = results[positions].reshape(len(rows), len(quantities), len(COLUMN_SUFFIXES))
            is_given = ~np.isnan(values).all(axis=(0, 2))
            is_given |= np.array([(scenario, name) in self._given for name in estimates], bool)
            # A quantity that only other scenarios have gets no row, but no scenario vanishes.
            if np.isnan(values[..., 0]).all():
                is_given[:] = True
            yield (
                scenario,
                positions,
                {quantities[i]: values[:, i] for i in np.flatnonzero(is_given)},
            )

    def __repr__(self) -> str:
        unfinished = f", {self.unfinished:,} unfinished" if self.unfinished else ""
        return f"StudyResult({len(self.table):,} rows, {len(self.failures):,} failed{unfinished})"


def assemble(layout: Layout, chunks: Sequence[Rows]) -> StudyResult:
    """The finished rows in the grid's order, whatever the order and the sizes of the chunks."""
    import pandas as pd

    replicates = layout.replicates
    row_count = len(layout.scenarios) * replicates
    # A folder can hold more replicates than this run asks for.
    chunks = [rows.part(rows.replicates < replicates) for rows in chunks]
    columns = sorted({column for rows in chunks for column in rows.columns}, key=_order)
    place = {column: position for position, column in enumerate(columns)}
    values = np.full((row_count, len(columns)), np.nan)
    status, error, warning = np.full((3, row_count), "", object)
    is_finished = np.zeros(row_count, bool)
    is_given = np.zeros((len(layout.scenarios), len(columns)), bool)
    # Successes go in last, so that one replaces the failure of an earlier attempt.
    for taking_failures in (True, False):
        for rows in chunks:
            taken = (rows.error != "") == taking_failures
            positions = rows.scenarios[taken] * replicates + rows.replicates[taken]
            is_finished[positions] = True
            status[positions] = rows.status[taken]
            error[positions] = rows.error[taken]
            warning[positions] = rows.warning[taken]
            column_positions = np.array([place[column] for column in rows.columns], int)
            values[np.ix_(positions, column_positions)] = rows.values[taken]
            np.logical_or.at(is_given, np.ix_(rows.scenarios, column_positions), rows.given)

    scenario, replicate = np.divmod(np.flatnonzero(is_finished), max(replicates, 1))
    added = {"replicate": replicate}
    if layout.simulator_factors is not None:
        added["seed"] = layout.seeds("simulator", scenario, replicate)
    added |= {"status": status[is_finished], "error": error[is_finished]}
    if np.any(warning != ""):
        added[_warning_column(layout.factors)] = warning[is_finished]
    table = pd.DataFrame(layout.scenarios).iloc[scenario].reset_index(drop=True).assign(**added)
    results = pd.DataFrame(values[is_finished], columns=columns, copy=False)
    table = pd.concat([table, results], axis=1)
    result = StudyResult(table, tuple(layout.factors), layout.seed, row_count - len(table))
    levels = [tuple(scenario.values()) for scenario in layout.scenarios]
    result._given.update((levels[i], columns[j]) for i, j in np.argwhere(is_given))
    return result


def _warning_column(factors: Sequence[str]) -> str:
    return "warning_" if "warning" in factors else "warning"


def _order(column: str) -> tuple[str, list[tuple[float, str]], int]:
    """By result; then by element, numbers in their order; then estimate, lower, upper, true."""
    quantity, _, suffix = column.rpartition("_")
    name, _, labels = quantity.partition("[")

    def by_value(label: str) -> tuple[float, str]:
        try:
            return float(np.nan_to_num(float(label), nan=np.inf)), label
        except ValueError:
            return np.inf, label

    return name, list(map(by_value, labels[:-1].split(","))), COLUMN_SUFFIXES.index(suffix)
