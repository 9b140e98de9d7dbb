"""`fit_mixture` as a scikit-learn clusterer. It needs the "sklearn" extra."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from cgpy.mixture.fit import fit_mixture
from cgpy.priors import Prior
from cgpy.runtime.extras import require

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class ContaminatedMixture(ClusterMixin, BaseEstimator):
    """Clusters and outliers, with no number of either to choose. An outlier's label is -1.

    The parameters are those of `cgpy.fit_mixture`, with `random_state` for its `seed`, less
    `drop_missing` and `progress`.

    Attributes:
        labels_: Each point's cluster in the point estimate, from 0 for the largest.
        n_clusters_: The number of those clusters.
        cluster_centers_: Their means.
        outlier_probability_: Each point's posterior probability of being a contaminant.
        outlier_score_: A ranking of the points that also catches small clumps of anomalies.
        result_: The `MixtureFit`, with the draws and every other summary.
    """

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        preset: str | None = None,
        kernel: Any = None,
        base: Any = None,
        contaminant: Any = None,
        chains: int = 4,
        warmup: int = 500,
        draws: int | None = None,
        thin: int | None = None,
        split_merge: bool | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.prior = prior
        self.preset = preset
        self.kernel = kernel
        self.base = base
        self.contaminant = contaminant
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.thin = thin
        self.split_merge = split_merge
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Sample the posterior for the rows of `X`; `y` is ignored."""
        points = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        if hasattr(self, "feature_names_in_"):
            points = pd.DataFrame(points, columns=self.feature_names_in_)
        options = self.get_params(deep=False)
        seed = options.pop("random_state")
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)
        result = self.result_ = fit_mixture(points, seed=seed, **options)
        self.labels_ = np.where(result.outliers(), -1, result.partition())
        self.cluster_centers_ = result.clusters().means
        self.n_clusters_ = len(self.cluster_centers_)
        self.outlier_probability_ = result.outlier_probability
        self.outlier_score_ = result.outlier_score
        return self

    def predict(self, X: Any) -> Int[np.ndarray, " m"]:
        """Each row's likeliest cluster, or -1. A row that was fitted keeps its label."""
        points = self._points(X)
        return self.result_.assign(points)

    def predict_outlier_probability(self, X: Any) -> Float[np.ndarray, " m"]:
        """The probability that each row, as the next observation, is a contaminant."""
        points = self._points(X)
        return self.result_.predict_outlier_probability(points)

    def predict_outlier_score(self, X: Any) -> Float[np.ndarray, " m"]:
        """A ranking that also catches small clumps of anomalies; higher is more outlying."""
        points = self._points(X)
        return self.result_.predict_outlier_score(points)

    def score_samples(self, X: Any) -> Float[np.ndarray, " m"]:
        """The log of the posterior mean density at each row."""
        points = self._points(X)
        return self.result_._log_density(points)

    def score(self, X: Any, y: Any = None) -> float:
        """The mean of `score_samples`, which cross-validation maximises."""
        return float(self.score_samples(X).mean())

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _points(self, X: Any) -> Float[np.ndarray, "m d"]:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)
