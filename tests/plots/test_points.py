import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import cgpy
from cgpy.plots import points, views

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fit():
    """A stray so far off that an even grid would miss the clusters; then those, of 40 and 60."""
    groups = np.random.default_rng(0).normal(size=(100, 2)) + np.repeat([[-6], [6]], [40, 60], 0)
    table = pd.DataFrame(np.vstack([[3000, -3000], groups]), columns=[r"$\x$", "y"])
    return cgpy.fit_mixture(table, seed=0)


def test_points_go_by_cluster_and_contours_hold_their_share(fit, ax, written):
    cgpy.plots.clusters(fit, ["y", 0], ax=ax)
    contours, larger, smaller, outliers = ax.collections
    for drawn, rows in (larger, slice(41, None)), (smaller, slice(1, 41)), (outliers, slice(1)):
        assert np.array_equal(drawn.get_offsets(), fit.points[rows, ::-1])
    heights = fit.density(fit.simulate(2000, seed=0)).mean
    inside = (heights[:, None] > contours.levels[None]).mean(0)
    assert inside == pytest.approx([0.9, 0.75, 0.5, 0.25], abs=4 * np.sqrt(0.25 / 2000))
    assert r">$\x$<" in written()


def test_one_column_gives_its_marginal_density(fit, ax):
    grid, density = cgpy.plots.clusters(fit, "y", ax=ax).lines[0].get_data()
    assert density == pytest.approx(fit.density(grid, columns="y").mean)


def test_the_matrix_is_the_similarity_in_order_of_cluster(fit, ax, monkeypatch):
    matrix = cgpy.plots.similarity(fit, ax=ax).images[0].get_array()
    assert np.array_equal(np.sort(matrix, None), np.sort(fit.similarity(), None))
    blocks = np.repeat([0, 1, 2], [60, 40, 1])
    assert np.array_equal(matrix > 0.5, blocks[:, None] == blocks[None])
    monkeypatch.setattr(points, "_MOST_IN_MATRIX", 11)
    assert np.array_equal(
        cgpy.plots.similarity(fit, ax=ax).images[1].get_array(), matrix[::10, ::10]
    )


def test_a_trace_has_a_line_for_each_chain(fit, ax):
    lines = cgpy.plots.trace(fit, "clusters", ax=ax).lines
    assert np.array_equal([line.get_ydata() for line in lines], fit.draws["clusters"])


def test_the_grid_for_counts_is_whole_and_not_negative():
    grid = points._grid(np.array([0.0, 3, 900]), np.array([True, True, False]), 56, discrete=True)
    assert grid[:4].tolist() == [0, 1, 2, 3]
    assert not np.any(grid % 1)
    assert grid[-1] > 900


def test_the_view_is_the_one_that_separates_the_groups_or_else_the_outliers():
    values = np.random.default_rng(0).normal(size=(150, 6))
    labels = np.arange(150) % 3
    apart = values + 6 * np.eye(6)[np.array([2, 5, 5])[labels]] * (labels < 2)[:, None]
    assert views.best_columns(apart, labels) == [2, 5]
    assert {2, 5} < set(views.best_columns(apart, labels, 4))
    values[0, 4] = 12
    assert 4 in views.best_columns(values, np.r_[-1, np.zeros(149, int)])


def test_a_pair_plot_has_each_pair_and_a_failed_fit_says_so(fit):
    figure = cgpy.plots.pairs(fit, figure=Figure())
    assert np.array_equal(figure.axes[1].collections[0].get_offsets(), fit.points[41:])
    assert figure.get_suptitle() == ""
    failed = fit._with(status="chains disagree on $x$")
    for figure in (
        cgpy.plots.pairs(failed, figure=Figure()),
        cgpy.plots.overview(failed, figure=Figure()),
    ):
        assert figure.get_suptitle() == "Do not rely on this fit: chains disagree on $x$"
