"""`cross_validate`: the paper's experiment of predicting one part of a sample from the other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.inference.status import OK, warn_unless_ok
from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.results.estimate import Estimate
from cgpy.results.storage.encoding import Saveable
from cgpy.runtime.checks import whole_number
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.seeds import Seed, resolve_seed, substream
from cgpy.species.rare.fit import extrapolate
from cgpy.species.samples import as_batch
from cgpy.species.validation import forecasts
from cgpy.species.validation.forecasts import FREQUENCIES, Forecasts
from cgpy.species.validation.splitting import Splitter
from cgpy.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

Quantities = Mapping[str, Float[np.ndarray, " splits"]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CrossValidation(Saveable):
    """For each split, what its m test observations held and what each model predicted of them.

    `truth[quantity]` and `predictions[model][quantity]` have a value for each split, and
    `status[model]` is "ok" or what went wrong in each. `training` is the batch that was fitted.
    """

    training: Spectrum
    m: int
    truth: Quantities
    predictions: Mapping[str, Quantities]
    status: Mapping[str, np.ndarray]
    seed: Any

    def summary(self) -> "pd.DataFrame":
        """A row for each quantity and model: the mean truth and prediction, the MSE and the error.

        `error` is the mean absolute error over the mean truth, and NaN where that is 0.
        """
        import pandas as pd

        rows = {}
        for quantity, truth in self.truth.items():
            for model, predictions in self.predictions.items():
                miss = predictions[quantity] - truth
                rows[quantity, model] = {
                    "truth": truth.mean(),
                    "prediction": predictions[quantity].mean(),
                    "mse": np.mean(miss**2),
                    "error": np.abs(miss).mean() / (truth.mean() or np.nan),
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["quantity", "model"])

    def __repr__(self) -> str:
        sizes = f"{self.training.n[0]:,} observations predict {self.m:,}"
        return f"CrossValidation({len(self.training):,} splits in which {sizes})"


def cross_validate(
    sample: Spectrum,
    models: Any = None,
    *,
    fraction: float = 0.8,
    splits: int = 100,
    seed: Seed = None,
    progress: Progress = False,
) -> CrossValidation:
    """Predict the new species, singletons and doubletons of random test parts from the rest.

    Args:
        sample: one sample.
        models: one model, a list of them, or a dict of them by name. A model is a prior as for
            `fit_species`, `extrapolate`, or any function `(batch, m, frequency)` that gives an
            `Estimate` or a number for each sample. By default `extrapolate` and the paper's two.
        fraction: the share of the observations in each training part.
        splits: the number of random splits; every model sees the same ones.
        seed: a number, or None for a fresh one. A split depends on it and on its own index alone.
        progress: called with the models done and the models in all.
    """
    as_batch(sample)
    if sample.batch_shape:
        raise InputError("cross_validate takes one sample, not a batch: pass batch[0], say")
    if not isinstance(fraction, float | np.floating) or not 0 < fraction < 1:
        raise InputError(f"fraction must lie strictly between 0 and 1; got {fraction!r}")
    n, named = int(sample.n), _by_name(models)
    size = round(float(fraction) * n)
    if not 0 < size < n:
        raise InputError(f"a fraction {fraction} of {n} observations leaves one part empty")
    seed, keys = resolve_seed(seed, whole_number("splits", splits, 1))

    splitter, parts, truth = Splitter(sample, size), [], []
    for key in keys:
        split = splitter(substream(key))
        parts.append(split.training_sample())
        truth.append([split.new_species(r) for r in FREQUENCIES.values()])
    training, predictions, status = Spectrum.stack(parts), {}, {}
    with progress_callback(progress, "models") as callback:
        for name, model in named.items():
            means, status[name] = _forecast(model, training, n - size)
            predictions[name] = dict(zip(FREQUENCIES, means.T, strict=True))
            warn_unless_ok(status[name], [f"{i} under {name}" for i in range(len(keys))])
            callback(len(predictions), len(named))
    return CrossValidation(
        training=training,
        m=n - size,
        truth=dict(zip(FREQUENCIES, np.array(truth, float).T, strict=True)),
        predictions=predictions,
        status=status,
        seed=seed,
    )


def _by_name(models: Any) -> dict[str, Any]:
    if models is None:
        models = [extrapolate, Contaminated(PitmanYor()), PitmanYor()]
    if isinstance(models, Mapping):
        named = {str(name): model for name, model in models.items()}
    else:
        named = {}
        for model in models if isinstance(models, list | tuple) else [models]:
            name = getattr(model, "__name__", None) or repr(model)
            named[f"{name} ({len(named) + 1})" if name in named else name] = model
    if not named:
        raise InputError("models is empty: give at least one")
    for model in named.values():
        if isinstance(model, type) or not (isinstance(model, Prior) or callable(model)):
            raise InputError(
                f"a model is a prior such as PitmanYor(), or a function such as extrapolate; "
                f"got {model!r}"
            )
    return named


def _forecast(model: Any, training: Spectrum, m: int) -> Forecasts:
    if isinstance(model, Prior):
        return forecasts.by_prior(training, m, model)
    if model is extrapolate:
        return forecasts.by_rare_species(training, m)
    answers = [model(training, m, frequency) for frequency in FREQUENCIES.values()]
    means = [np.asarray(x.mean if isinstance(x, Estimate) else x, float) for x in answers]
    if wrong := [mean.shape for mean in means if mean.shape != training.batch_shape]:
        raise InputError(
            f"a model must give a number for each of the {len(training)} splits, "
            f"and {model!r} gave the shape {wrong[0]}"
        )
    table = np.stack(means, 1)
    return table, np.where(np.isfinite(table).all(1), OK, "no finite prediction").astype(object)
