"""`fit_mixture` as a scikit-learn clusterer. It needs the "sklearn" extra."""

from collections.abc import Mapping
from numbers import Integral
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution

from cgpy.mixture.components.measure import Conjugate
from cgpy.mixture.fit import fit_mixture
from cgpy.mixture.inputs.options import ContaminantMeasure, KernelChoice
from cgpy.mixture.inputs.transforms import Transforms
from cgpy.priors import Prior
from cgpy.runtime.extras import require
from cgpy.runtime.placement import Placement

# Before the imports, so that a missing scikit-learn gives the command that installs it.
require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClusterMixin  # noqa: E402
from sklearn.utils import Tags, check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class ContaminatedMixture(ClusterMixin, BaseEstimator):
    """Clusters and outliers for scikit-learn, with no number of either to choose.

    It fits the contaminated mixture of Section 4 of the paper by `cgpy.fit_mixture`, which says
    more of each parameter. As in DBSCAN, an outlier's label is -1.

    Args:
        prior: The prior of the mixing measure; `Contaminated(PitmanYor())` by default.
        preset: The paper's prior and measures: "cpy1", "cpy2", "plain" or "stars"; or "fixed".
        kernel: "full" or "diagonal" Gaussian, "poisson", or a function from named parameters to
            the NumPyro distribution of a point. By default that of `base`, or else "full".
        base: Q0, the law of a cluster's parameters. By default it is learnt from the data.
        contaminant: P0, the same for a contaminant, or the NumPyro distribution of a contaminant
            point itself. By default a background of noise.
        merge: How clusters form groups: "modes", "connected" or "none", as for `MixtureFit.groups`.
        count: Instead, a number of groups.
        missing: "integrate" takes NaN for a gap.
        transforms: The scale on which to model the columns: `transform` of `fit_mixture`.
        chains: The number of chains.
        warmup: The sweeps that each chain discards.
        draws: The draws that each chain keeps.
        thin: The sweeps for each draw. By default the chains run until they agree.
        split_merge: Whether to add moves that split and merge clusters.
        random_state: The `seed` of `fit_mixture`, or a `RandomState` to draw it from. None draws
            it from NumPy's global state.
        device: As for `fit_mixture`.

    Attributes:
        labels_: Each point's group, from 0 for the largest; or -1.
        n_clusters_: The number of groups.
        cluster_centers_: Their means.
        outlier_probability_: Each point's posterior probability of being a contaminant.
        outlier_score_: A ranking of the points that also catches small clumps of anomalies.
        result_: The `MixtureFit`, with the draws and every other summary.

    Example:
        >>> import numpy as np
        >>> from cgpy.mixture.estimator import ContaminatedMixture
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> model = ContaminatedMixture(random_state=0).fit(simulated)
        >>> print(model.n_clusters_, model.labels_[[0, 60, 100]])
        2 [ 0  1 -1]
    """

    def __init__(
        self,
        prior: Prior | None = None,
        *,
        preset: str | None = None,
        kernel: KernelChoice | None = None,
        base: Conjugate | Mapping[str, Distribution] | None = None,
        contaminant: ContaminantMeasure | None = None,
        merge: str = "modes",
        count: int | None = None,
        missing: str | None = None,
        transforms: Transforms = None,
        chains: int = 4,
        warmup: int | None = None,
        draws: int | None = None,
        thin: int | None = None,
        split_merge: bool | None = None,
        random_state: int | np.random.RandomState | None = None,
        device: Placement = None,
    ) -> None:
        self.prior = prior
        self.preset = preset
        self.kernel = kernel
        self.base = base
        self.contaminant = contaminant
        self.merge = merge
        self.count = count
        self.missing = missing
        self.transforms = transforms
        self.chains = chains
        self.warmup = warmup
        self.draws = draws
        self.thin = thin
        self.split_merge = split_merge
        self.random_state = random_state
        self.device = device

    def fit(self, X: ArrayLike, y: object = None, errors: ArrayLike | None = None) -> Self:
        """Sample the posterior, and estimate the groups and the outliers.

        Args:
            X: At least two points, with shape (n, d).
            y: Ignored; scikit-learn's pipelines pass it.
            errors: The sds or covariances of the points' measurement errors.

        Returns:
            This estimator, with its fitted attributes set.
        """
        points = validate_data(
            self, X, dtype=np.float64, ensure_min_samples=2, ensure_all_finite=self._finite
        )
        if hasattr(self, "feature_names_in_"):
            # Validation drops a table's column names, which the fit and its messages use.
            points = pd.DataFrame(points, columns=self.feature_names_in_)
        options = self.get_params(deep=False)
        seed = options.pop("random_state")
        merge, count = options.pop("merge"), options.pop("count")
        options["transform"] = options.pop("transforms")
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31 - 1)

        self.result_ = fit_mixture(points, errors=errors, seed=seed, **options)
        self.labels_ = self.result_.groups(merge, count=count)
        self.cluster_centers_ = self._in_all_columns(points, merge, count)
        self.n_clusters_ = len(self.cluster_centers_)
        self.outlier_probability_ = self.result_.outlier_probability
        self.outlier_score_ = self.result_.outlier_score
        return self

    def predict(self, X: ArrayLike) -> Int[np.ndarray, " m"]:
        """Put each row in its likeliest group, as `MixtureFit.groups` does.

        Args:
            X: Rows with the columns that were fitted.

        Returns:
            Each row's group, or -1 for an outlier.
        """
        points = self._checked_points(X)
        return self.result_.groups(self.merge, count=self.count, points=points)

    def predict_proba(self, X: ArrayLike) -> Float[np.ndarray, "m classes"]:
        """Give each row's probability of each group, as `MixtureFit.membership` does.

        Args:
            X: Rows with the columns that were fitted.

        Returns:
            A column for each group, and a last one for being an outlier.
        """
        points = self._checked_points(X)
        return self.result_.membership(self.merge, count=self.count, points=points)

    def predict_outlier_probability(self, X: ArrayLike) -> Float[np.ndarray, " m"]:
        """Give the probability that each row, as the next observation, is a contaminant.

        Args:
            X: Rows with the columns that were fitted.

        Returns:
            A probability for each row.
        """
        points = self._checked_points(X)
        return self.result_.predict_outlier_probability(points)

    def predict_outlier_score(self, X: ArrayLike) -> Float[np.ndarray, " m"]:
        """Rank rows as `MixtureFit.predict_outlier_score` does, which catches small clumps too.

        Args:
            X: Rows with the columns that were fitted.

        Returns:
            A score for each row; higher is more outlying.
        """
        points = self._checked_points(X)
        return self.result_.predict_outlier_score(points)

    def score_samples(self, X: ArrayLike) -> Float[np.ndarray, " m"]:
        """Give the log of the posterior mean density at each row.

        Args:
            X: Rows with the columns that were fitted.

        Returns:
            A log density for each row, which stays finite where the density itself underflows.
        """
        points = self._checked_points(X)
        return self.result_._log_density(points)

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Give the mean of `score_samples`, which cross-validation maximises.

        Args:
            X: Rows with the columns that were fitted.
            y: Ignored; scikit-learn's pipelines pass it.

        Returns:
            The mean log density of the rows.
        """
        return float(self.score_samples(X).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing is not None
        return tags

    @property
    def _finite(self) -> bool | str:
        return True if self.missing is None else "allow-nan"

    def _in_all_columns(
        self, points: ArrayLike, merge: str, count: int | None
    ) -> Float[np.ndarray, "k d"]:
        """The groups' centres, with the means of any columns that the fit left out."""
        centres = self.result_.describe_groups(merge, count=count).means
        for column in self.result_.left_out:
            x = np.asarray(points)[:, column]
            means = [np.nanmean(x[self.labels_ == group]) for group in range(len(centres))]
            centres = np.insert(centres, column, means, axis=1)
        return centres

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def _checked_points(self, X: ArrayLike) -> Float[np.ndarray, "m d"]:
        """Call it before reading `result_`, so that an unfitted estimator raises NotFittedError."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False, ensure_all_finite=self._finite)
