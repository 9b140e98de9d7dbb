import numpy as np
import pytest
from scipy import stats

import cgpy
from cgpy.studies import Simulated


@pytest.fixture(scope="module")
def result():
    """A normal mean from its prior, under the right posterior and one that is too narrow."""

    def simulate(seed, n):
        mu, noise = np.random.default_rng(seed).normal(size=2)
        return Simulated(mu + noise / n**0.5, {"mu": mu})

    def analyse(x, truth, seed, n, method):
        mean, sd = n * x / (n + 1), method / (n + 1) ** 0.5
        below = np.random.default_rng(seed).normal(mean, sd, 14) < truth["mu"]
        interval = (mean, mean - 1.645 * sd, mean + 1.645 * sd)
        return {"mu": interval, "rank": stats.norm.cdf(truth["mu"], mean, sd), "count": below.sum()}

    grid = {"n": [1, 9], "method": {"$right$": 1, "narrow": 0.4}}
    return cgpy.Study(simulate, analyse, grid, replicates=300, seed=0).run(workers=0)


@pytest.mark.parametrize("measure", ["bias", "rmse", "coverage"])
def test_each_method_has_its_figures_with_two_errors(result, ax, written, measure):
    cgpy.plots.performance(result, measure=measure, ax=ax)
    for bars, method in zip(ax.containers, ["$right$", "narrow"], strict=True):
        rows = result.summary().xs((method, "mu"), level=["method", "quantity"])
        ends = np.array(bars.lines[2][0].get_segments())[..., 1]
        assert ends.mean(1) == pytest.approx(rows[measure].tolist())
        assert np.ptp(ends, axis=1) == pytest.approx(4 * rows[f"{measure}_error"].to_numpy())
    assert [label.get_text() for label in ax.get_xticklabels()] == ["1", "9"]
    assert ">method = $right$<" in written()


@pytest.mark.parametrize("options", [{}, {"quantity": "count", "draws": 14}])
def test_only_a_calibrated_posterior_stays_in_the_band(result, ax, options):
    cgpy.plots.ranks(result, where={"n": 9}, level=0.999, ax=ax, **options)
    right, narrow, band = (patch.get_data() for patch in ax.patches)
    assert np.all((band.baseline <= right.values) & (right.values <= band.values))
    assert np.all(narrow.values[[0, -1]] > band.values[[0, -1]])
    assert right.values @ np.diff(right.edges) == pytest.approx(1)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("performance", {"quantity": "rank"}, "with a known rmse; this study has mu"),
        ("performance", {"measure": "mse"}, "one of bias"),
        ("performance", {"by": "m"}, "no factor 'm'"),
        ("performance", {"where": {"n": 2}}, "no scenario has"),
        ("ranks", {"quantity": "count"}, "must hold probabilities"),
        ("ranks", {"result": 3}, "needs a StudyResult"),
    ],
)
def test_what_cannot_be_drawn_is_refused(result, plot, options, message):
    with pytest.raises(cgpy.InputError, match=message):
        getattr(cgpy.plots, plot)(**{"result": result} | options)
