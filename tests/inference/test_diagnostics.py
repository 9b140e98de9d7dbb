import numpy as np
import pytest
from scipy import signal, stats

from cgpy import ConvergenceWarning
from cgpy.inference.diagnostics import convergence_status, effective_sample_size, geweke
from cgpy.inference.status import warn_unless_ok


def chains(correlation, shape):
    noise = np.random.default_rng(0).normal(size=shape)
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)


def test_the_effective_size_of_an_autoregression():
    sizes = effective_sample_size(chains(0.5, (100, 4, 2000)))
    assert sizes.mean() == pytest.approx(8000 / 3, rel=0.03)


def test_geweke_is_standard_normal_unless_the_start_differs():
    values = chains(0.5, (300, 4, 2000))
    assert stats.kstest(geweke(values), "norm").pvalue > 1e-4
    assert (geweke(values + (np.arange(2000) < 200)) > 5).all()


def test_each_fault_is_named_and_warned_of():
    good = chains(0, (4, 500))
    batch = np.stack([good, good + np.arange(4)[:, None], good, 0 * good])
    status = convergence_status({"theta": batch}, [0, 0, 3, 0])
    assert status[0] == status[3] == "ok"
    assert "chains disagree on theta" in status[1]
    assert "effective draws" in status[1]
    assert "3 transitions diverged" in status[2]
    assert "too few" in convergence_status({"theta": good[:, :3]})
    with pytest.warns(ConvergenceWarning, match="2 of 4 samples need a look; sample 'b'"):
        warn_unless_ok(status, "abcd")


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", [np.s_[0, 0], np.s_[1], np.s_[:]], ids=["one", "chain", "all"])
def test_draws_that_are_not_finite_are_never_ok(bad, where):
    good = chains(0, (4, 500))
    broken = good.copy()
    broken[where] = bad
    status = convergence_status(
        {"sigma": np.stack([good, good]), "theta": np.stack([broken, good])}
    )
    assert "draws of theta are NaN or infinite" in status[0]
    assert status[1] == "ok"


def test_draws_too_large_to_square_are_not_ok():
    assert convergence_status({"theta": 1e200 * chains(0, (4, 500))}) != "ok"
