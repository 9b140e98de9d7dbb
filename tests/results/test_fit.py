"""Every kind of fit has the same length, indexing, status, summary, display and saving."""

import warnings

import numpy as np
import pandas as pd
import pytest

import cgpy

pytestmark = pytest.mark.slow

NAMES = ("a", "b", "failed", "d")
COUNTS = [[30, 9, 5, 3, 2, 2, 1, 1, 1], [12, 8, 4, 4, 2, 1, 1, 1, 1], [0], [40, 7, 3, 2, 2, 1]]
SAMPLES = cgpy.Spectrum.from_counts(COUNTS, names=NAMES)


def mixture():
    sets = [np.random.default_rng(n).normal(size=(n, 2)) for n in (30, 20, 1, 25)]
    return cgpy.fit_mixture(dict(zip(NAMES, sets, strict=True)), draws=100, seed=[5, 6, 7, 8])


KINDS = {
    "nuts": lambda: cgpy.fit_species(SAMPLES, seed=0),
    "quadrature": lambda: cgpy.fit_species(SAMPLES, method="quadrature"),
    "rare species": lambda: cgpy.fit_rare_species(SAMPLES),
    "point estimate": lambda: cgpy.posterior_mode(SAMPLES, cgpy.Dirichlet()),
    "mixture": mixture,
}
SEVERAL = {
    "slice": (slice(1, None, 2), [1, 3]),
    "mask": (np.array([True, False, True, False]), [0, 2]),
    "list as a mask": ([False, True, False, False], [1]),
    "positions": ([-1, 0], [3, 0]),
    "names": (["d", "b"], [3, 1]),
    "names in pandas": (pd.Index(["b", "a"]), [1, 0]),
    "only a failure": (["failed"], [2]),
    "none": (np.zeros(4, bool), []),
}


@pytest.fixture(scope="module", params=KINDS)
def fit(request):
    with warnings.catch_warnings(action="ignore"):
        return KINDS[request.param]()


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12)


def test_a_batch_has_a_length_names_and_a_status_for_each(fit):
    assert (len(fit), fit.batch_shape, fit.names) == (4, (4,), NAMES)
    assert [one.status for one in fit] == list(fit.status)
    assert fit.status[2] != "ok"
    assert list(fit.summary().index.unique("sample")) == list(NAMES)


@pytest.mark.parametrize("index", [3, -1, np.int64(3), "d"], ids=repr)
def test_one_member_is_a_fit_of_its_own(fit, index):
    one = fit[index]
    assert (type(one), one.batch_shape, one.names) == (type(fit), (), None)
    assert isinstance(one.status, str)
    assert_same(one.summary(0.5), fit.summary(0.5).loc["d"])
    assert one
    for misuse in (len, iter, lambda one: one[0]):
        with pytest.raises(TypeError, match="only the fit of a batch"):
            misuse(one)


@pytest.mark.parametrize(("index", "positions"), SEVERAL.values(), ids=SEVERAL)
def test_several_members_are_a_smaller_batch(fit, index, positions):
    part = fit[index]
    names = [NAMES[i] for i in positions]
    assert (len(part), list(part.names)) == (len(names), names)
    assert list(part.status) == list(fit.status[positions])
    assert len(part.summary()) == len(fit.summary()) * len(names) / 4
    for name in names:
        assert_same(part.summary().loc[name], fit.summary().loc[name])
        assert_same(part[name].summary(), fit[name].summary())
    assert f"a batch of {len(names)}" in repr(part)


@pytest.mark.parametrize(
    ("index", "error", "message"),
    [
        (4, IndexError, "no position 4 in a batch of 4"),
        ("e", KeyError, "no members of the batch are named 'e'"),
        ([True, False], IndexError, "a True or False for each of the 4"),
        (1.0, TypeError, "indexed by a position, a name"),
        ((0, 1), IndexError, "one axis"),
    ],
)
def test_a_bad_index_is_named(fit, index, error, message):
    with pytest.raises(error, match=message):
        fit[index]


@pytest.mark.parametrize("index", ["a", "failed", slice(None)], ids=repr)
def test_a_fit_is_shown_and_saved(fit, index, tmp_path):
    part = fit[index]
    assert repr(part).startswith(type(fit).__name__)
    assert "status: " in str(part)
    assert "<table>" in part._repr_html_()
    part.save(tmp_path / "fit.cgpy")
    loaded = cgpy.load(tmp_path / "fit.cgpy")
    assert repr(loaded) == repr(part)
    assert_same(loaded.summary(), part.summary())
