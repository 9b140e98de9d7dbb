"""Non-central generalised Stirling numbers, at a cost that does not grow with their arguments.

    S(m, l; x) = m! / l! [t^m] f(t),    f(t) = (1 - t)^-x w(t)^l,
    w(t) = (1 - (1 - t)^sigma) / sigma

They count, with Gibbs weights, the ways for m more observations to open l new blocks (`opened` in
the code) beside old ones whose sizes less sigma sum to x. The coefficient of t^m is Cauchy's
integral, whose two halves are conjugate:

    [t^m] f(t) = (1 / pi) Im integral of f(t) t^-m d log t,    over a path above the real axis.

The path starts at the saddle point t0, where f(t) t^-m is least on (0, 1). It follows the apex t of
the triangle on 0 and 1 whose angles there are (1 - t0) omega and t0 omega, as omega goes from 0 to
pi. For l = 0 that is the path of steepest descent. The integral is taken by the trapezoid rule in
q, where omega = pi tanh(sinh q): that double-exponential map tames the far end of the path.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from cgpy.numerics.special import expm1_over, log_gamma, log_rising
from cgpy.runtime.types import Numeric, Scalar

Terms = Float[Array, " terms"]
"""A value for each of the Stirling numbers that are computed together."""

# The path is laid out as if x and m - l were at least this, which keeps it clear of 0 and 1.
_CLEARANCE = 3.0
_NEWTON_STEPS = 6
# An integral ends at the first node that adds less than this share of it.
_NEGLIGIBLE = 1e-9
_MOST_NODES = 200


class _Newton(NamedTuple):
    """The state of the search for the saddle point: its log odds, and the last slope found."""

    log_odds: Terms
    slope: Terms


class _PathPoint(NamedTuple):
    """A point t of the path, as v = -log(1 - t) and log t, with the derivatives along the path."""

    v: Complex[Array, " terms"]
    log_t: Complex[Array, " terms"]
    dlog_t_domega: Complex[Array, " terms"]
    domega_dq: Terms


class _Trapezoid(NamedTuple):
    """The state of the integration: the nodes done, their sum, and which sums still go on."""

    nodes: Scalar
    total: Terms
    unfinished: Bool[Array, " terms"]


def log_stirling(
    sigma: Numeric, x: Numeric, m: Numeric, opened: Terms, exact: Bool[Array, ""] | bool = True
) -> Terms:
    """log S(m, opened; x), for sigma < 1, x > 0 and 0 <= opened <= m.

    It is smooth in the counts, and has forward derivatives only. If `exact` is false, the integral
    is replaced by its Gaussian approximation at the saddle point.
    """
    x, m, opened = jnp.broadcast_arrays(x, m, opened)
    # The two ends need no integral, and get harmless counts in place of their own.
    is_inside = (opened > 0) & (opened < m)
    safe_m = jnp.where(is_inside, m, 64)
    safe_opened = jnp.where(is_inside, opened, 32)

    # For sigma < 0, the logarithm of w would wind around 0 along the path. But then w is
    # (1 - t)^sigma times the w of |sigma|, whose logarithm does not, and the power joins x.
    negative_part = jnp.where(sigma < 0, -sigma, 0)
    absolute_sigma = sigma + 2 * negative_part
    raised_x = x + negative_part * safe_opened
    log_coefficient = _log_coefficient(absolute_sigma, raised_x, safe_m, safe_opened, exact)

    # S(m, m; x) = 1 and S(m, 0; x) = (x)_m.
    at_ends = jnp.where(opened > 0, 0, log_rising(x, m))
    inside = log_gamma(safe_m + 1) - log_gamma(safe_opened + 1) + log_coefficient
    return jnp.where(is_inside, inside, at_ends)


def _log_coefficient(
    sigma: Numeric, x: Terms, m: Terms, opened: Terms, exact: Bool[Array, ""] | bool
) -> Terms:
    """log [t^m] f(t), for sigma >= 0."""
    path_x = jnp.maximum(x, _CLEARANCE)
    path_repeats = jnp.maximum(m - opened, _CLEARANCE)
    # Every path gives the same integral, so the path needs no derivative.
    log_odds, curvature = _saddle_point(*lax.stop_gradient((sigma, path_x, opened, path_repeats)))
    t0 = jax.nn.sigmoid(log_odds)
    one_minus_t0 = jax.nn.sigmoid(-log_odds)
    spacing = 0.3 / (jnp.sqrt(curvature) + 3)

    def log_integrand(v: Array, log_t: Array) -> Array:
        """log(f(t) t^-m) at t = 1 - exp(-v)."""
        return x * v + opened * jnp.log(v * expm1_over(-sigma * v)) - m * log_t

    log_at_saddle = log_integrand(jax.nn.softplus(log_odds), -jax.nn.softplus(-log_odds))

    def add_node(state: _Trapezoid) -> _Trapezoid:
        point = _path_point((state.nodes + 0.5) * spacing, t0, one_minus_t0)
        integrand = jnp.exp(log_integrand(point.v, point.log_t) - log_at_saddle)
        term = integrand * point.dlog_t_domega * point.domega_dq
        total = state.total + jnp.where(state.unfinished, term.imag, 0)
        term_matters = jnp.abs(term) > _NEGLIGIBLE * jnp.abs(total)
        return _Trapezoid(state.nodes + 1, total, state.unfinished & term_matters)

    def needs_more_nodes(state: _Trapezoid) -> Bool[Array, ""]:
        return jnp.any(state.unfinished) & (state.nodes < _MOST_NODES)

    start = _Trapezoid(
        nodes=jnp.zeros(()),
        total=jnp.zeros_like(log_at_saddle),
        unfinished=jnp.full(log_at_saddle.shape, exact),
    )
    total = lax.while_loop(needs_more_nodes, add_node, start).total
    integral = jnp.maximum(total * spacing / jnp.pi, jnp.finfo(total.dtype).tiny)
    gaussian_approximation = one_minus_t0 / jnp.sqrt(2 * jnp.pi * curvature)
    return log_at_saddle + jnp.log(jnp.where(exact, integral, gaussian_approximation))


def _saddle_point(sigma: Numeric, x: Terms, opened: Terms, repeats: Terms) -> tuple[Terms, Terms]:
    """The log odds of t0, and the second derivative of log(f(t) t^-m) in the log odds there.

    With odds = t / (1 - t), v = -log(1 - t) and repeats = m - l, the saddle point solves

        x odds + l (odds sigma / (exp(sigma v) - 1) - 1) = repeats.

    Newton's method is applied to the logarithm of both sides.
    """

    def log_left_side(log_odds: Terms) -> Terms:
        odds = jnp.exp(log_odds)
        v = jnp.log1p(odds)
        return jnp.log(x * odds + opened * (odds / (v * expm1_over(sigma * v)) - 1))

    def newton_step(_: Int[Array, ""], state: _Newton) -> _Newton:
        value, slope = jax.jvp(log_left_side, (state.log_odds,), (jnp.ones_like(x),))
        return _Newton(state.log_odds - (value - jnp.log(repeats)) / slope, slope)

    # For small odds, the left side is odds (x + l (1 - sigma) / 2).
    guess = jnp.log(repeats / (x + opened * (1 - sigma) / 2))
    # The first step does not read the slope, so any array of the right shape will do.
    log_odds, slope = lax.fori_loop(0, _NEWTON_STEPS, newton_step, _Newton(guess, slope=guess))
    return log_odds, slope * repeats * jax.nn.sigmoid(-log_odds)


def _path_point(q: Terms, t0: Terms, one_minus_t0: Terms) -> _PathPoint:
    """The point of the path at q. By the law of sines,

    |t| = sin(angle at 1) / sin(omega),    |1 - t| = sin(angle at 0) / sin(omega).
    """
    expm1_q = jnp.expm1(q)
    sinh_q = expm1_q * (1 + 1 / (1 + expm1_q)) / 2
    cosh_q = 1 + expm1_q - sinh_q
    omega = jnp.pi * jnp.tanh(sinh_q)
    # This is pi - omega, with its digits kept as omega nears pi.
    apex_angle = 2 * jnp.pi * jax.nn.sigmoid(-2 * sinh_q)
    domega_dq = cosh_q * apex_angle * (2 - apex_angle / jnp.pi)

    angle_at_zero = one_minus_t0 * omega
    angle_at_one = t0 * omega
    sin_omega = jnp.sin(jnp.minimum(omega, apex_angle))
    sin_at_one = jnp.sin(angle_at_one)
    cos_at_one = jnp.cos(angle_at_one)

    distance_to_one = jnp.sin(angle_at_zero) / sin_omega
    # For a small t0 that distance is near 1, and its logarithm needs the difference from 1.
    excess = -sin_at_one * (sin_at_one / (1 + cos_at_one) + jnp.cos(omega) / sin_omega)
    log_distance_to_one = jnp.where(t0 < 0.25, jnp.log1p(excess), jnp.log(distance_to_one))

    dlog_modulus_domega = (distance_to_one - one_minus_t0 * cos_at_one) / sin_at_one
    return _PathPoint(
        v=lax.complex(-log_distance_to_one, angle_at_one),
        log_t=lax.complex(jnp.log(sin_at_one / sin_omega), angle_at_zero),
        dlog_t_domega=lax.complex(dlog_modulus_domega, one_minus_t0),
        domega_dq=domega_dq,
    )
