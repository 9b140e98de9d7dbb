"""`cross_validate`: the paper's experiment of predicting one part of a sample from the other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Shaped, UInt32

from cgpy.errors import InputError
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.results.estimate import Estimate
from cgpy.results.storage.encoding import Saveable
from cgpy.runtime.checks import repetitions
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import Seed, resolve_seed, substream
from cgpy.runtime.types import Numbers
from cgpy.species.rare.fit import extrapolate
from cgpy.species.validation import forecasts
from cgpy.species.validation.forecasts import FREQUENCIES
from cgpy.species.validation.splitting import Splitter
from cgpy.spectrum import Spectrum, require_spectrum

if TYPE_CHECKING:
    import pandas as pd

Quantities = Mapping[str, Float[np.ndarray, " splits"]]
"""A value for each split, of "new_species", "new_singletons" and "new_doubletons"."""

Predictor = Prior | Callable[[Spectrum, int, int | None], Estimate | Numbers]
"""A model to validate: a prior, or a function of (batch, m, frequency)."""

QuantityTable = Float[np.ndarray, "splits quantities"]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidation(Saveable):
    """For each split, what its test part held and what each model predicted of it.

    `cross_validate` makes it. The quantities are "new_species", the species that only the test part
    has, and "new_singletons" and "new_doubletons", those of them that it has once and twice.

    Attributes:
        training: The training parts, as the batch that was fitted.
        m: The number of observations in each test part.
        truth: `truth[quantity]` has a value for each split.
        predictions: `predictions[model][quantity]` has a value for each split.
        status: `status[model]` is, for each split, "ok" or a sentence that says what went wrong.
        seed: The seed of the splits, or one for each.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> result = cgpy.cross_validate(sample, cgpy.extrapolate, splits=5, seed=0)
        >>> errors = result.predictions["extrapolate"]["new_species"] - result.truth["new_species"]
        >>> errors.shape
        (5,)
    """

    training: Spectrum
    m: int
    truth: Quantities
    predictions: Mapping[str, Quantities]
    status: Mapping[str, Shaped[np.ndarray, " splits"]]
    seed: int | tuple[int, ...]

    def summary(self) -> "pd.DataFrame":
        """Tabulate how well each model predicted each quantity.

        Returns:
            A row for each quantity and model. `truth` and `prediction` are means over the splits,
            and `mse` is the mean squared error. `error` is the mean absolute error over the mean
            truth, and NaN where that is 0.
        """
        import pandas as pd

        rows = {}
        for quantity, truth in self.truth.items():
            mean_truth = truth.mean()
            for model, predictions in self.predictions.items():
                errors = predictions[quantity] - truth
                rows[quantity, model] = {
                    "truth": mean_truth,
                    "prediction": predictions[quantity].mean(),
                    "mse": np.mean(errors**2),
                    "error": np.abs(errors).mean() / mean_truth if mean_truth else np.nan,
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["quantity", "model"])

    def __repr__(self) -> str:
        sizes = f"{self.training.n[0]:,} observations predict {self.m:,}"
        return f"CrossValidation({len(self.training):,} splits in which {sizes})"


def cross_validate(
    sample: Spectrum,
    models: Predictor | Sequence[Predictor] | Mapping[str, Predictor] | None = None,
    *,
    fraction: float = 0.8,
    splits: int = 100,
    seed: Seed = None,
    progress: Progress = False,
) -> CrossValidation:
    """Compare models by how well they predict one part of a sample from the rest.

    This is the experiment of the paper's Section 5. The observations are split at random into a
    training part and a test part. Each model is fitted to the first, and predicts the new species,
    new singletons and new doubletons of the second.

    Args:
        sample: One sample.
        models: One model, a list of them, or a dict of them by name. A model is a prior as for
            `fit_species`, which predicts its posterior means by quadrature; or `extrapolate`; or
            any function `(batch, m, frequency)` that gives an `Estimate` or a number for each
            sample. By default they are `extrapolate`, and Pitman-Yor with and without
            contamination.
        fraction: The share of the observations in each training part.
        splits: The number of random splits. Every model sees the same ones.
        seed: A number, or None for a fresh one. A split depends on it and on its own index alone.
        progress: True to show the models that are done, or a function of (done, total).

    Returns:
        The truth and each model's predictions for every split. Its `summary()` has the errors.

    Raises:
        InputError: If `sample` is a batch, `fraction` leaves a part empty, or a model is neither a
            prior nor a function that gives a number for each split.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 4, 9, 40], [30, 12, 7, 4, 2, 1])
        >>> result = cgpy.cross_validate(sample, cgpy.extrapolate, splits=5, seed=0)
        >>> result
        CrossValidation(5 splits in which 119 observations predict 30)
        >>> print(*result.summary().columns)
        truth prediction mse error
    """
    require_spectrum(sample)
    if sample.batch_shape:
        raise InputError("cross_validate takes one sample, not a batch: pass batch[0], say")
    n = int(sample.n)
    training_size = _training_size(n, fraction)
    m = n - training_size
    models_by_name = _models_by_name(models)
    recorded_seed, keys = resolve_seed(seed, repetitions("splits", splits, 1))

    predictions = {}
    status = {}
    with progress_callback(progress, "models") as callback:
        training, truth = _draw_splits(sample, training_size, keys)
        for name, model in models_by_name.items():
            means, status[name] = _predict(model, training, m)
            predictions[name] = _by_quantity(means)
            split_labels = [f"{split} under {name}" for split in range(len(keys))]
            warn_unless_ok(status[name], split_labels)
            callback(len(predictions), len(models_by_name))
    return CrossValidation(
        training=training,
        m=m,
        truth=_by_quantity(truth),
        predictions=predictions,
        status=status,
        seed=recorded_seed,
    )


def _training_size(n: int, fraction: object) -> int:
    if not isinstance(fraction, float | np.floating) or not 0 < fraction < 1:
        raise InputError(f"fraction must lie strictly between 0 and 1; got {fraction!r}")
    size = round(float(fraction) * n)
    if not 0 < size < n:
        raise InputError(f"a fraction {fraction} of {n} observations leaves one part empty")
    return size


def _models_by_name(models: object) -> dict[str, Predictor]:
    """Check the models. Those that the user did not name get their own name or repr."""
    if models is None:
        models = [extrapolate, Contaminated(PitmanYor()), PitmanYor()]
    if isinstance(models, Mapping):
        by_name = {str(name): model for name, model in models.items()}
    else:
        by_name = {}
        listed = models if isinstance(models, list | tuple) else [models]
        for model in listed:
            name = getattr(model, "__name__", None) or repr(model)
            if name in by_name:
                name = f"{name} ({len(by_name) + 1})"
            by_name[name] = model
    if not by_name:
        raise InputError("models is empty: give at least one")
    for model in by_name.values():
        # A class such as PitmanYor is callable, but is a prior whose parentheses were forgotten.
        is_function = callable(model) and not isinstance(model, type)
        if not is_function and not isinstance(model, Prior):
            raise InputError(
                f"a model is a prior such as PitmanYor(), or a function such as extrapolate; "
                f"got {model!r}"
            )
    return by_name


def _draw_splits(
    sample: Spectrum, training_size: int, keys: UInt32[np.ndarray, "splits 2"]
) -> tuple[Spectrum, QuantityTable]:
    """The training parts as a batch, and the true quantities of the test parts."""
    splitter = Splitter(sample, training_size)
    training_parts = []
    truth = []
    for key in keys:
        split = splitter(substream(key))
        training_parts.append(split.training_sample())
        truth.append([split.new_species(frequency) for frequency in FREQUENCIES.values()])
    return Spectrum.stack(training_parts), np.array(truth, float)


def _predict(
    model: Predictor, training: Spectrum, m: int
) -> tuple[QuantityTable, Shaped[np.ndarray, " splits"]]:
    """One model's predictions for m test observations, and the status of each split."""
    if isinstance(model, Prior):
        return forecasts.by_prior(training, m, model)
    if model is extrapolate:
        # The same means as the calls below would give, from one fit and without intervals.
        return forecasts.by_rare_species(training, m)

    columns = []
    for frequency in FREQUENCIES.values():
        answer = model(training, m, frequency)
        means = np.asarray(answer.mean if isinstance(answer, Estimate) else answer, float)
        if means.shape != training.batch_shape:
            raise InputError(
                f"a model must give a number for each of the {len(training)} splits, "
                f"and {model!r} gave the shape {means.shape}"
            )
        columns.append(means)
    table = np.stack(columns, axis=1)
    status = np.where(np.isfinite(table).all(axis=1), OK, "no finite prediction")
    return table, status.astype(object)


def _by_quantity(table: QuantityTable) -> Quantities:
    return dict(zip(FREQUENCIES, table.T, strict=True))
