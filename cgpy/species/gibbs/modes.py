"""Point estimates by optax's L-BFGS: the posterior mode, and empirical Bayes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from cgpy.inference.hyperprior import Hyperprior, Unconstrained
from cgpy.inference.laplace import find_mode, spread_starts
from cgpy.inference.status import OK, Status
from cgpy.priors import Prior
from cgpy.priors.parameters import is_fixed
from cgpy.results.display import Summaries
from cgpy.results.fit import Fit
from cgpy.runtime.precision import double_precision
from cgpy.runtime.progress import Progress, progress_callback
from cgpy.runtime.selection import Positions, selected_names
from cgpy.runtime.types import Scalar
from cgpy.runtime.xla.guarded_fusion import fused_if_possible
from cgpy.species.gibbs.methods.mapping import map_samples
from cgpy.species.gibbs.model import Model, Statistics, log_posterior
from cgpy.species.samples import as_batch, as_prior, per_sample, status_without_fit, warn_of_trouble
from cgpy.spectrum import Spectrum

_MOST_STEPS = 200
# Slopes of the log density, per posterior sd: the search aims for the first, and needs the second.
_SLOPE_SOUGHT = 1e-5
_SLOPE_ACCEPTED = 1e-2
_START_SD = 10.0
_NO_MAXIMUM = "the search found no maximum: there may be none"


@dataclass(frozen=True, eq=False, repr=False)
class PointFit(Fit):
    """What `posterior_mode` and `empirical_bayes` return, for one sample or a batch.

    Attributes:
        prior: The prior at its best parameters, which have the batch's shape.
        log_likelihood: The log EPPF of each sample there.
        status: For each sample, "ok" or what went wrong.
        names: The names of a batch's samples, if they have any.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([40, 25, 12, 9, 7, 4, 2, 1, 1])
        >>> best = cgpy.empirical_bayes(sample, cgpy.Dirichlet())
        >>> print(best.summary().round(1))
                        estimate
        quantity
        theta                2.2
        log_likelihood    -168.8
    """

    prior: Prior
    log_likelihood: Float[Any, "*batch"]
    status: Status
    names: tuple[str, ...] | None = None

    def _select(self, chosen: Positions) -> Self:
        estimated = {name: x for name, x in self.prior.parameters().items() if np.ndim(x)}
        best = {name: np.asarray(values)[chosen] for name, values in estimated.items()}
        if not chosen.ndim:
            best = {name: value.item() for name, value in best.items()}
        return replace(
            self,
            prior=self.prior._replace(**best),
            log_likelihood=self.log_likelihood[chosen],
            status=np.asarray(self.status, object)[chosen],
            names=selected_names(self.names, chosen),
        )

    def _summaries(self, level: float) -> Summaries:
        estimates = self.prior.parameters() | {"log_likelihood": self.log_likelihood}
        return {
            name: {"estimate": np.broadcast_to(value, self.batch_shape)}
            for name, value in estimates.items()
        }

    def _heading(self) -> dict[str, object]:
        return {"family": type(self.prior.family).__name__}


def posterior_mode(
    sample: Spectrum, prior: Prior | None = None, *, progress: Progress = False
) -> PointFit:
    """Find the free parameters that maximise the hyperprior's density times the EPPF.

    The density is that of the parameters on their own scale, with the structural singletons summed
    out. Its mode is often at the end of a range, such as beta = 1, which the search approaches to
    within 1e-4 posterior sds.

    Args:
        sample: One sample, or a batch in which each is fitted by itself.
        prior: As for `fit_species`; `Contaminated(PitmanYor())` by default.
        progress: True to show progress, or a function to call with the work done and the work in
            all.

    Returns:
        The `prior` at its mode, the `log_likelihood` there, and a `status`.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([40, 25, 12, 9, 7, 4, 2, 1, 1])
        >>> best = cgpy.posterior_mode(sample, cgpy.Dirichlet())
        >>> print(f"{best.prior.theta:.1f}")
        2.5
    """
    return _maximize(sample, as_prior(prior), progress)


def empirical_bayes(
    sample: Spectrum, prior: Prior | None = None, *, progress: Progress = False
) -> PointFit:
    """Find the free parameters that maximise the EPPF, which is the likelihood of the partition.

    Args:
        sample: One sample, or a batch in which each is fitted by itself.
        prior: As for `fit_species`, except that hyperpriors are ignored: a parameter that is not a
            number is sought over its whole range.
        progress: True to show progress, or a function to call with the work done and the work in
            all.

    Returns:
        The `prior` at its best parameters, the `log_likelihood` there, and a `status`.

    Example:
        At the best theta, a Dirichlet process expects as many species as were seen:

        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([40, 25, 12, 9, 7, 4, 2, 1, 1])
        >>> best = cgpy.empirical_bayes(sample, cgpy.Dirichlet())
        >>> print(sample.k, f"{best.prior.expected_species(sample.n):.2f}")
        9 9.00
    """
    prior = as_prior(prior)
    flat = dist.ImproperUniform(dist.constraints.real, (), (), validate_args=False)
    free = [name for name, value in prior.parameters().items() if not is_fixed(value)]
    return _maximize(sample, prior._replace(**dict.fromkeys(free, flat)), progress)


class _Maximum(NamedTuple):
    """Where a search ended: the slope that is left, the log EPPF, and the model's quantities."""

    is_possible: Bool[Any, "*samples"]
    slope: Float[Any, "*samples"]
    log_likelihood: Float[Any, "*samples"]
    quantities: Float[Any, "*samples quantities"]


class _Search(NamedTuple):
    steps: Int[Array, ""]
    u: Float[Array, " free"]
    solver_state: PyTree


@double_precision
def _maximize(sample: Spectrum, prior: Prior, progress: Progress) -> PointFit:
    batch = as_batch(sample)
    # Beta is maximised like the other parameters, so it is not integrated out.
    model = Model(Hyperprior.of(prior), integrated_beta=None)
    with progress_callback(progress, "samples") as callback:
        maximum = map_samples(climb, (model.statistics(batch),), model, progress=callback)

    has_fit = maximum.is_possible & (batch.n > 0)
    found = np.where(maximum.slope < _SLOPE_ACCEPTED, OK, _NO_MAXIMUM)
    status = np.where(has_fit, found, status_without_fit(batch.n))
    table = np.column_stack([maximum.log_likelihood, maximum.quantities])
    table[~has_fit] = np.nan
    own_status = per_sample(sample, status)
    warn_of_trouble(sample, prior, own_status)

    log_likelihood, *columns = table.T if sample.batch_shape else table[0].tolist()
    values = dict(zip(model.names, columns, strict=True))
    best = prior._replace(**{name: values[name] for name in model.hyperprior.names})
    return PointFit(best, log_likelihood, own_status, sample.names)


def climb(row: tuple[Statistics], model: Model) -> _Maximum:
    """Maximise log hyperprior + log EPPF for one sample, by L-BFGS in whitened coordinates u."""
    # Importing optax would slow the start of every command, and few need it.
    import optax

    (sample,) = row

    def with_a_mode(z: Unconstrained) -> Scalar:
        # A wide normal factor gives a start even where a flat hyperprior leaves no mode.
        return log_posterior(z, sample, model) - jnp.sum(z**2) / (2 * _START_SD**2)

    starts = spread_starts(model.dimension)
    whitening, at_start = fused_if_possible(partial(find_mode, with_a_mode))(starts)

    def evaluate(u: Float[Array, " free"]) -> tuple[Prior, Scalar, Scalar]:
        z, _ = whitening.forward(u)
        prior, log_hyperprior = model.hyperprior.evaluate(z, jacobian=False)
        log_likelihood, _, _ = model.likelihood(prior, sample)
        return prior, log_hyperprior, log_likelihood

    def loss(u: Float[Array, " free"]) -> Scalar:
        _, log_hyperprior, log_likelihood = evaluate(u)
        value = -(log_hyperprior + log_likelihood)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    line_search = optax.scale_by_zoom_linesearch(
        20, max_learning_rate=2.0, initial_guess_strategy="one"
    )
    solver = optax.lbfgs(linesearch=line_search)
    value_and_grad = optax.value_and_grad_from_state(loss)

    def step(search: _Search) -> _Search:
        value, grad = value_and_grad(search.u, state=search.solver_state)
        change, state = solver.update(
            grad, search.solver_state, search.u, value=value, grad=grad, value_fn=loss
        )
        return _Search(search.steps + 1, search.u + change, state)

    def slope(search: _Search) -> Scalar:
        return jnp.linalg.norm(optax.tree.get(search.solver_state, "grad"))

    def unfinished(search: _Search) -> Array:
        still_steep = (search.steps < _MOST_STEPS) & (slope(search) > _SLOPE_SOUGHT)
        return (search.steps == 0) | still_steep

    start = jnp.zeros(model.dimension)
    search = _Search(jnp.array(0), start, solver.init(start))
    if model.dimension:
        search = lax.while_loop(unfinished, step, search)
    prior, _, log_likelihood = evaluate(search.u)
    quantities = model.quantities(prior, prior.beta, 0.0)
    return _Maximum(at_start > -jnp.inf, slope(search), log_likelihood, quantities)
