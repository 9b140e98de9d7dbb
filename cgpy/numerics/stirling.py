"""Non-central generalised Stirling numbers, at a cost that does not grow with their arguments.

    S(m, l; x) = m! / l! [t^m] (1 - t)^-x w(t)^l,    w(t) = (1 - (1 - t)^sigma) / sigma

They count, with Gibbs weights, the ways for m draws to open l new blocks beside old ones whose
r - sigma sum to x. The coefficient is Cauchy's integral, by the trapezoid rule on a path through
the saddle point: the apex t of the triangle on 0 and 1 whose base angles keep a fixed ratio. For
l = 0 that is the path of steepest descent.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from cgpy.numerics.special import expm1_over, log_gamma, log_rising
from cgpy.runtime.types import Scalar

Terms = Float[Array, " terms"]

# The path is that of exponents no smaller than this, which keeps it clear of t = 0 and t = 1.
_CLEARANCE = 3.0
_NEWTON_STEPS = 6
_NEGLIGIBLE = 1e-9
_MOST_NODES = 200


def _saddle(sigma: Scalar, x: Terms, opened: Terms, repeats: Terms) -> tuple[Terms, Terms]:
    """The log odds of the real t at which the integrand is least, and its curvature there."""

    def log_repeats(log_odds: Terms) -> Terms:
        odds = jnp.exp(log_odds)
        v = jnp.log1p(odds)
        return jnp.log(x * odds + opened * (odds / (v * expm1_over(sigma * v)) - 1))

    def improve(_: Array, state: tuple[Terms, Terms]) -> tuple[Terms, Terms]:
        value, slope = jax.jvp(log_repeats, state[:1], (jnp.ones_like(x),))
        return state[0] - (value - jnp.log(repeats)) / slope, slope

    start = jnp.log(repeats / (x + opened * (1 - sigma) / 2))
    log_odds, slope = lax.fori_loop(0, _NEWTON_STEPS, improve, (start, start))
    return log_odds, slope * repeats * jax.nn.sigmoid(-log_odds)


def _log_coefficient(sigma: Scalar, x: Terms, m: Terms, opened: Terms, exact: Any) -> Terms:
    """log [t^m] (1 - t)^-x w(t)^opened, for sigma >= 0."""
    clear = sigma, jnp.maximum(x, _CLEARANCE), opened, jnp.maximum(m - opened, _CLEARANCE)
    log_odds, curvature = _saddle(*lax.stop_gradient(clear))
    share, rest = jax.nn.sigmoid(log_odds), jax.nn.sigmoid(-log_odds)
    step = 0.3 / (jnp.sqrt(curvature) + 3)

    def log_integrand(v: Array, log_t: Array) -> Array:
        """At t = 1 - exp(-v)."""
        return x * v + opened * jnp.log(v * expm1_over(-sigma * v)) - m * log_t

    height = log_integrand(jax.nn.softplus(log_odds), -jax.nn.softplus(-log_odds))

    def add(state: tuple[Array, Terms, Array]) -> tuple[Array, Terms, Array]:
        i, total, active = state
        # The two angles sum to omega, whose double-exponential map tames the path's far end.
        q = (i + 0.5) * step
        grown = jnp.expm1(q)
        s = grown * (1 + 1 / (1 + grown)) / 2
        omega, beyond = jnp.pi * jnp.tanh(s), 2 * jnp.pi * jax.nn.sigmoid(-2 * s)
        speed = (1 + grown - s) * beyond * (2 - beyond / jnp.pi)
        at_zero, at_one = rest * omega, share * omega
        base, sine, cosine = jnp.sin(jnp.minimum(omega, beyond)), jnp.sin(at_one), jnp.cos(at_one)
        side = jnp.sin(at_zero) / base
        near_one = jnp.log1p(-sine * (sine / (1 + cosine) + jnp.cos(omega) / base))
        v = lax.complex(-jnp.where(share < 0.25, near_one, jnp.log(side)), at_one)
        log_t = lax.complex(jnp.log(sine / base), at_zero)
        turn = lax.complex((side - rest * cosine) / sine, rest)
        term = jnp.exp(log_integrand(v, log_t) - height) * turn * speed
        total += jnp.where(active, term.imag, 0)
        return i + 1, total, active & (jnp.abs(term) > _NEGLIGIBLE * jnp.abs(total))

    start = jnp.zeros(()), jnp.zeros_like(height), jnp.full(height.shape, exact)
    total = lax.while_loop(lambda s: jnp.any(s[2]) & (s[0] < _MOST_NODES), add, start)[1]
    integral = jnp.maximum(total * step / jnp.pi, jnp.finfo(total.dtype).tiny)
    return height + jnp.log(jnp.where(exact, integral, rest / jnp.sqrt(2 * jnp.pi * curvature)))


def log_stirling(sigma: Scalar, x: Scalar, m: Array, opened: Terms, exact: Any = True) -> Terms:
    """log S(m, opened; x), for sigma < 1, x > 0 and 0 <= opened <= m; it is smooth in the counts.

    Unless `exact`, it is the saddle point's Gaussian estimate. It has forward derivatives only.
    """
    x, m, opened = jnp.broadcast_arrays(x, m, opened)
    inside = (opened > 0) & (opened < m)
    draws, blocks = jnp.where(inside, m, 64), jnp.where(inside, opened, 32)
    # w for -sigma is (1 - t)^sigma times w for sigma, whose logarithm does not wind.
    negative = jnp.where(sigma < 0, -sigma, 0)
    coefficient = _log_coefficient(
        sigma + 2 * negative, x + negative * blocks, draws, blocks, exact
    )
    edge = jnp.where(opened > 0, 0, log_rising(x, m))
    return jnp.where(inside, log_gamma(draws + 1) - log_gamma(blocks + 1) + coefficient, edge)
