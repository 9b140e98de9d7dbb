import re
import signal
import threading
import time

import numpy as np
import pytest

from cgpy import (
    Background,
    Contaminated,
    LearntNormalInverseWishart,
    NormalInverseWishart,
    PitmanYor,
    fit_mixture,
)
from cgpy.mixture.run import running, schedule, starts
from cgpy.runtime.batching import use_threads, use_vmap
from cgpy.runtime.xla import fusion
from tests.mixture import exact

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.errors.ConvergenceWarning", "ignore:most")

POINTS = np.random.default_rng(0).normal(size=(40, 2))
BASE = NormalInverseWishart([0, 0], 0.15, 6, 0.9)
PRIOR = Contaminated(PitmanYor(0.5, 8.0), 0.8)


def run(points=POINTS, prior=PRIOR, **options):
    defaults = {"base": BASE, "chains": 2, "warmup": 30, "draws": 120, "seed": 1}
    return fit_mixture(points, prior, **defaults | options)


def assert_same(fit, other, rtol=0.0):
    np.testing.assert_array_equal(fit.labels, other.labels)
    np.testing.assert_allclose(fit.outlier_probability, other.outlier_probability, rtol=rtol)
    for name, values in fit.draws.items():
        np.testing.assert_allclose(values, other.draws[name], rtol=rtol)


def test_a_chain_that_outgrows_its_slots_is_the_same_chain(monkeypatch):
    expected = run()
    monkeypatch.setattr(starts, "MOST_FIRST_SLOTS", 16)
    monkeypatch.setattr(running, "SLOT_GROWTH", 32)
    assert expected.draws["clusters"].max() > 16
    assert_same(run(), expected)


def test_evaluating_points_together_gives_the_chain_of_one_at_a_time(monkeypatch, request):
    # The last vector of the larger set would pass the end of the padded rows.
    sets = [POINTS, np.random.default_rng(1).normal(size=(256, 2))]
    together = run(sets)
    request.getfixturevalue("recompiled")
    monkeypatch.setattr("cgpy.mixture.components.gaussian.MOST_UNROLLED_COLUMNS", 0)
    assert_same(run(sets), together, rtol=1e-9)


@pytest.mark.skipif(not fusion.can_fuse(), reason="the loop is not fused")
def test_no_loop_of_the_sweep_copies_an_array_of_all_the_points(monkeypatch):
    # XLA does so silently when a read may follow a write, and a sweep then takes n^2 time.
    kernel = running._segment_of_one_chain
    texts = []

    def recorded(*inputs):
        texts.append(kernel.lower(*inputs).compile().as_text())
        return kernel(*inputs)

    monkeypatch.setattr(running, "_segment_of_one_chain", recorded)
    run(chains=1, warmup=0)
    loops = [part for part in texts[0].split("\n\n") if re.match(r"%\S*region_", part)]
    assert len(loops) > 5
    assert not re.findall(r"\w+\[(?:256|512)\b\S* copy\(", "".join(loops))


def test_results_do_not_depend_on_where_segments_end(monkeypatch):
    # With nothing to tune, the warm-up only moves the end of the first segment.
    whole, late = run(warmup=0, draws=700), run(warmup=100, draws=200, thin=3)
    np.testing.assert_array_equal(late.labels, whole.labels[:, 102::3])
    expected = whole.draws["log_likelihood"][:, 102::3]
    np.testing.assert_array_equal(late.draws["log_likelihood"], expected)


def test_results_do_not_depend_on_threads_or_on_the_rest_of_a_batch():
    with use_threads(1):
        alone = run(prior=None)
    assert_same(run([POINTS, POINTS[:25]], None)[0], alone)
    assert not np.array_equal(*alone.labels)


@pytest.mark.slow
@pytest.mark.parametrize("learns", [False, True])
def test_the_accelerators_path_gives_the_same_chains(learns):
    # The scan starts with 32 slots, and these chains outgrow them.
    options = {"prior": Contaminated(PitmanYor(0.5, 500.0), 0.9), "warmup": 5, "draws": 20}
    if learns:
        options["prior"] = Contaminated(PitmanYor(0.1))
        options["base"] = LearntNormalInverseWishart([0, 0], 0.15, 6, 0.9)
        options["contaminant"] = Background(-3, 3, BASE)
    sets = [POINTS, POINTS[:35]]
    with use_vmap():
        batched = run(sets, **options)
    assert learns or batched.draws["clusters"].max() > 32
    assert_same(batched, run(sets, **options), rtol=1e-8)


def test_no_segment_begins_after_an_interrupt():
    # It sets a handler under which the system resumes a wait that Ctrl-C has interrupted.
    pytest.importorskip("polars")
    calls = []

    def interrupt(done, total):
        calls.append(done)
        if len(calls) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        run(draws=10, thin=10**6, progress=interrupt)
    time.sleep(0.5)
    stopped_at = len(calls)
    time.sleep(0.5)
    assert len(calls) == stopped_at < 100


def test_similar_data_and_other_settings_do_not_recompile():
    run()
    compiled = running._segment_of_one_chain._cache_size()
    run(np.tile(POINTS, (2, 1)) + 5, Contaminated(PitmanYor(0.1, 1), 0.5), draws=9, thin=2)
    assert running._segment_of_one_chain._cache_size() == compiled


def test_draws_describe_the_stored_labels():
    fit = run(prior=None)
    for draw in (0, 32, 33, 119):
        labels = fit.labels[1, draw]
        assert fit.draws["clusters"][1, draw] == len(set(labels) - {0})
        assert fit.draws["contaminants"][1, draw] == np.sum(labels == 0)
        expected = exact.log_likelihood(POINTS, labels, fit.base, fit.contaminant)
        assert fit.draws["log_likelihood"][1, draw] == pytest.approx(expected, rel=1e-11)


def test_the_plain_model_ignores_the_contaminant_measure():
    # The last point is over exp(745) times likelier under the wide measure than under the base.
    points, base = np.vstack([POINTS, [[90, 0]]]), NormalInverseWishart([0, 0], 9, 5000, 5000)
    options = {"prior": Contaminated(PitmanYor(0.5, 8.0), 1.0), "base": base}
    with pytest.warns(UserWarning, match="`contaminant` is not used"):
        fit = run(points, contaminant=NormalInverseWishart([0, 0], 0.01, 3, 100), **options)
    assert_same(fit, run(points, **options))
    assert not fit.outlier_probability.any()


def test_large_fits_store_evenly_spaced_labels(monkeypatch):
    whole = run()
    monkeypatch.setattr(schedule, "MOST_STORED_LABELS", whole.labels.size // 5)
    fit = run()
    assert fit.labels.dtype == np.uint8
    np.testing.assert_array_equal(fit.labels, whole.labels[:, ::5])
    np.testing.assert_array_equal(fit.outlier_probability, whole.outlier_probability)


def test_progress_rises_to_its_total():
    calls = []
    run(progress=lambda *call: calls.append(call))
    assert calls == sorted(set(calls))
    assert calls[-1] == (300, 300)
