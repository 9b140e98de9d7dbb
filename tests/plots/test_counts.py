import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import cgpy
from cgpy.runtime.extras import MissingExtraError
from tests.results.made_up import species_fit

pytestmark = pytest.mark.slow
NAMES = [r"$\bad$", "_under\x1b", "empty"]


@pytest.fixture(scope="module")
def sample():
    return cgpy.Contaminated(cgpy.PitmanYor(sigma=0.2, theta=50), beta=0.9).simulate(10_000, seed=0)


@pytest.fixture(scope="module")
def fits(sample):
    others = cgpy.Spectrum.from_counts([[40, 9, 3, 2], [0, 0, 0, 0]])
    with pytest.warns(cgpy.ConvergenceWarning, match="empty"):
        return cgpy.fit_species(
            cgpy.Spectrum.stack([sample, *others], names=NAMES), method="quadrature", seed=0
        )


@pytest.mark.parametrize("rare", [False, True])
def test_the_spectrum_s_bars_are_the_data_with_the_structural_part_on_top(fits, ax, rare):
    fit = cgpy.fit_rare_species(fits.sample[0]) if rare else fits[0]
    assert cgpy.plots.spectrum(fit, ax=ax) is ax
    ordinary, [structural] = ax.containers
    assert structural.get_height() == pytest.approx(fit.structural_singletons().mean)
    assert structural.get_y() == ordinary[0].get_height()
    heights = ordinary.datavalues + np.eye(10)[0] * structural.get_height()
    assert heights == pytest.approx(fit.sample.count(np.arange(1, 11)))
    assert ax.lines[0].get_ydata() == pytest.approx(fit.check().expected.mean)


def test_the_curve_passes_through_the_sample_and_ends_at_each_prediction(fits, sample, ax):
    cgpy.plots.accumulation(fits[0], 30_000, ax=ax)
    solid, dot, dashed, paper = (line.get_xydata() for line in ax.lines)
    assert solid[-1].tolist() == dot[0].tolist() == dashed[0].tolist() == [sample.n, sample.k]
    assert solid[0] == pytest.approx([1, 1])
    assert dashed[-1] == pytest.approx([30_000, sample.k + cgpy.extrapolate(sample, 20_000).mean])
    assert paper[-1] == pytest.approx([30_000, sample.k + fits[0].predict(20_000).mean])


def test_a_curve_by_coverage_can_end_within_the_sample(sample, ax):
    cgpy.plots.accumulation(sample, 500, by="coverage", ax=ax)
    [end] = cgpy.accumulation_curve(sample, [500])[["coverage", "species"]].to_numpy()
    assert ax.lines[0].get_xydata()[-1] == pytest.approx(end)
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["rarefied, with 90% interval"]


def test_long_counts_on_an_axis_stay_apart(sample, figure):
    figure.set_size_inches(5.5, 4)
    ax = cgpy.plots.accumulation(cgpy.fit_rare_species(sample), 42_000, ax=figure.subplots())
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 10


def test_a_large_batch_s_ticks_are_names_and_not_positions(ax):
    cgpy.plots.posterior(species_fit(names=range(1, 51)), ax=ax)
    assert [int(label.get_text()) for label in ax.get_yticklabels()] == list(ax.get_yticks() + 1)


@pytest.mark.filterwarnings("ignore:the model misses")
def test_what_is_fixed_is_drawn_only_when_asked_for(fits, figure):
    fixed = {"theta": 50.0, "beta": 1.0, "structural_singletons": 0.0}
    draws = dict(fits[0].draws) | {x: np.full((4, 1000), value) for x, value in fixed.items()}
    fit = replace(fits[0], draws=draws, lattice=None, moments=None, method="nuts")
    cgpy.plots.overview(fit, figure=figure)
    assert figure.axes[2].get_xlabel() == figure.axes[3].get_ylabel() == "sigma"
    assert cgpy.plots.posterior(fit, ax=figure.add_subplot()).get_xlabel() == "sigma"
    ax = cgpy.plots.posterior(fit, "beta", ax=figure.add_subplot())
    assert (len(ax.patches), ax.get_legend().get_texts()[0].get_text()) == (0, "always 1")


def test_a_batch_s_overview_keeps_names_as_text(fits, figure, written):
    assert cgpy.plots.overview(fits, figure=figure) is figure
    text = written()
    assert text.count(r">$\bad$<") == text.count(r">_under\x1b<") == 4
    means = figure.axes[1].lines[0].get_xdata()
    assert means == pytest.approx(fits.mean("structural_singletons"), nan_ok=True)


def test_a_sample_without_singletons_has_an_overview(fits, figure):
    cgpy.plots.overview(fits[1], figure=figure)
    assert [ax.get_xlabel() for ax in figure.axes[2:]] == ["sigma", "theta"]


@pytest.mark.parametrize("name", ["beta", "structural_singletons"])
def test_a_histogram_is_a_density_with_the_interval_s_share_shaded(fits, ax, name):
    cgpy.plots.posterior(fits[0], name, level=0.8, ax=ax)
    whole, shaded = (x.get_data().values @ np.diff(x.get_data().edges) for x in ax.patches)
    assert whole == pytest.approx(1)
    # The interval of a count includes both its ends, each of under 1%.
    assert shaded == pytest.approx(0.8, abs=0.02)
    assert ax.lines[0].get_xdata()[0] == fits[0].mean(name)


def test_what_cannot_be_drawn_is_named(fits, sample, ax):
    plots = cgpy.plots
    for message, plot, *arguments in [
        ("not a batch", plots.spectrum, fits),
        ("could not be fitted", plots.spectrum, fits[2]),
        ("needs a SpeciesFit", plots.spectrum, sample),
        ("needs a MixtureFit", plots.clusters, fits[0]),
        ("no observations", plots.accumulation, fits.sample[2]),
        ("has no 'gamma'", plots.posterior, fits[0], "gamma"),
    ]:
        with pytest.raises(cgpy.InputError, match=message):
            plot(*arguments, ax=ax)


def test_without_matplotlib_the_message_says_how_to_install_it(fits, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MissingExtraError, match=r"pip install .*matplotlib"):
        cgpy.plots.posterior(fits[0])


def test_a_model_that_misfits_says_so_on_the_figure(fits):
    odd = cgpy.Spectrum.from_counts([40, 9, 3, 2, 1, 1] + [5] * 60)
    title = cgpy.plots.spectrum(cgpy.fit_species(odd, method="quadrature")).figure.get_suptitle()
    assert title == "Do not rely on this fit: the model misses the rare frequencies"
    assert cgpy.plots.spectrum(fits[0]).figure.get_suptitle() == ""
