import numpy as np
import pytest

import cgpy


def test_a_prior_s_curve_is_its_expectation(ax, written):
    cgpy.plots.prior_curves({"$a_$": cgpy.Dirichlet(5.0)}, 50, ax=ax)
    sizes, curve = ax.lines[0].get_data()
    assert sizes[-1] == 50
    assert curve == pytest.approx([np.sum(5 / (5 + np.arange(n))) for n in sizes])
    assert ">$a_$<" in written()


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ([], "empty"),
        (cgpy.Dirichlet(np.ones(2)), "one number"),
        (cgpy.Dirichlet(), "needs a value"),
        ([3], "needs a Prior"),
    ],
)
def test_a_prior_without_one_curve_is_refused(priors, message):
    with pytest.raises(cgpy.InputError, match=message):
        cgpy.plots.prior_curves(priors)


def test_each_split_s_error_is_a_dot_and_failures_are_counted(ax, written):
    sample = cgpy.Spectrum.from_frequencies([1, 2, 9], [40, 9, 5])
    models = {"$none$": lambda batch, *_: np.where(np.arange(len(batch)) < 2, np.nan, 0)}
    with pytest.warns(cgpy.ConvergenceWarning):
        result = cgpy.cross_validate(sample, models, splits=12, seed=0)
    cgpy.plots.cross_validation(result, "new_singletons", ax=ax)
    truth = result.truth["new_singletons"][2:]
    assert ax.collections[0].get_offsets()[2:, 0].tolist() == (-truth).tolist()
    assert ">$none$<" in written()
    assert f">RMSE {np.sqrt(np.mean(truth**2)):.3g}, 2 failed<" in written()
    with pytest.raises(cgpy.InputError, match="new_species"):
        cgpy.plots.cross_validation(result, "species")
