import jax
import numpy as np
import pytest
from scipy import stats

from cgpy import InputError, NormalInverseWishart
from tests.mixture.exact import BASE, POINTS, log_marginal


@jax.jit
def densities(kernel, points):
    """For the cluster of all the points: its marginal, then three ways to predict the last."""
    size, cluster = np.int32(len(points)), kernel.empty
    for i, y in enumerate(points):
        cluster = kernel.updated(cluster, jax.numpy.int32(i), y, 1)
    size, last = jax.numpy.asarray(size), points[-1]
    rest = kernel.updated(cluster, size, last, -1)
    return (
        kernel.log_marginal(cluster, size),
        kernel.log_predictive(cluster, size, last, True),
        kernel.log_predictive(rest, size - 1, last, False),
        kernel.log_marginal(cluster, size) - kernel.log_marginal(rest, size - 1),
    )


@pytest.mark.parametrize("stretch", [1, 1000])
def test_rank_one_updates_give_the_closed_forms(stretch):
    points = np.vstack([POINTS[:3], stretch * POINTS[-1]])
    with jax.enable_x64(True):
        found = np.array(densities(BASE._kernel(4), points - BASE.mean))
    whole = log_marginal(points, BASE)
    expected = [whole] + 3 * [whole - log_marginal(points[:-1], BASE)]
    # Taking out a point r away subtracts down to r^-2, from a root that is good to r roundings.
    error = 1e-12 + np.finfo(float).eps * np.linalg.norm(points[-1]) ** 3
    np.testing.assert_allclose(found, expected, rtol=0, atol=error)


def test_one_point_alone_is_student_t():
    df = BASE.nu - 1
    law = stats.multivariate_t(BASE.mean, BASE.scale * (1 + 1 / BASE.kappa) / df, df)
    np.testing.assert_allclose(BASE.log_predictive(POINTS), law.logpdf(POINTS), rtol=1e-12)


def test_a_scale_may_be_a_number_or_a_diagonal():
    assert NormalInverseWishart(0, 1, 3, 2).scale.tolist() == [[2]]
    assert NormalInverseWishart([0, 0], 1, 3, 2).scale.tolist() == [[2, 0], [0, 2]]
    assert NormalInverseWishart([0, 0], 1, 3, [1e-20, 3]).scale.tolist() == [[1e-20, 0], [0, 3]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": [0, np.nan]}, "mean must be a vector"),
        ({"mean": "centre"}, "must be numeric"),
        ({"kappa": 0}, "kappa must be positive"),
        ({"nu": 1}, "above d - 1 = 1"),
        ({"scale": np.eye(3)}, "mean has length 2"),
        ({"scale": [[1, 1], [1, 1]]}, "positive definite"),
        ({"scale": [[1, 0.5], [0, 1]]}, "symmetric"),
    ],
)
def test_an_invalid_measure_names_its_fault(change, message):
    with pytest.raises(InputError, match=message):
        NormalInverseWishart(**{"mean": [0, 0], "kappa": 1, "nu": 4, "scale": 1} | change)
