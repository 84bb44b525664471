"""Vaccination: Mateus, Silva and Vaz (2018), eq. 1.

    S' - S = Lambda - beta F(S', I) - (mu + p) S' + eta V'
    I' - I = beta F(S', I) + sigma G(V', I) - (mu + alpha + gamma) I'
    R' - R = gamma I' - mu R'
    V' - V = p S' - (mu + eta) V' - sigma G(V', I)

A prime marks the next step, and every rate is multiplied by dt. By default F = G = X I.
"""

import math
from typing import NamedTuple

from .options import kernel
from .quick import give_up_if_quick
from .responses import Constants, Response, Rule
from .roots import RETREAT, ROUNDING, bracketed, repeated, solves

_CURVED_STEPS = 6  # five reach rounding for X I / (1 + X / 2) in a seasonal model at h = 1
_SPARE_STEPS = 20  # for a lane by itself; even these cost far less than the nested search
_LEAST_RUN = 1e-12  # relative; over less than this a secant's slope is mostly rounding

# fmt: off


@kernel
def sirvs_step(
    S: float, I: float, R: float, V: float, Lambda: float, mu: float, p: float, eta: float,
    alpha: float, gamma: float, beta: float, sigma: float, dt: float,
) -> tuple[float, float, float, float]:
    """One step of `SIRVS`, with the default incidence F = G = X I.

    Parameters
    ----------
    S, I, R, V : float
        The susceptible, infected, recovered and vaccinated.
    Lambda, mu, p, eta, alpha, gamma, beta, sigma : float
        The values at the start of the step of the parameters of `SIRVS`.
    dt : float
        The step size, or phi(h).

    Returns
    -------
    tuple of float
        The next S, I, R and V.

    Examples
    --------
    >>> from fastepi.kernels import sirvs_step
    >>> rates = dict(Lambda=0.5, mu=0.3, p=0.6, eta=0.05, alpha=0.05, gamma=0.3)
    >>> x = sirvs_step(1.0, 0.1, 0.1, 0.5, **rates, beta=0.9, sigma=0.1, dt=1.0)
    >>> [round(value, 4) for value in x]
    [0.7716, 0.107, 0.1016, 0.708]
    """
    on_S = dt * beta * I
    on_V = dt * sigma * I
    S, V = _uninfected(S + dt * Lambda, V, 1 + dt * mu, dt * p, dt * eta, on_S, on_V)
    I, R = _infected(I, R, on_S * S + on_V * V, mu, alpha, gamma, dt)
    return S, I, R, V


@kernel
def _uninfected(
    S: float, V: float, m: float, p: float, eta: float, on_S: float, on_V: float
) -> tuple[float, float]:
    """Return S' and V' under the forces of infection `on_S` and `on_V`, by solving

    (m + p + on_S) S' - eta V' = S
    (m + eta + on_V) V' - p S' = V
    """
    A = m + on_S
    B = m + on_V
    inverse = 1 / (A * (B + eta) + p * B)  # of the determinant, with nothing to cancel
    return ((B + eta) * S + eta * V) * inverse, ((A + p) * V + p * S) * inverse


@kernel
def _infected(
    I: float, R: float, infections: float, mu: float, alpha: float, gamma: float, dt: float
) -> tuple[float, float]:
    """Return I' and R'. Each reciprocal is taken once for all the lanes that share its rates."""
    I = (I + infections) * (1 / (1 + dt * (mu + alpha + gamma)))
    R = (R + dt * gamma * I) * (1 / (1 + dt * mu))
    return I, R


def step_with(solve: Rule) -> Rule:
    """Return the step with other incidences. `solve` is one of the two solvers below."""

    def step(
        S: float, I: float, R: float, V: float, Lambda: float, mu: float, p: float, eta: float,
        alpha: float, gamma: float, beta: float, sigma: float, dt: float,
        incidence_args: Constants, vaccinated_incidence_args: Constants,
    ) -> tuple[float, float, float, float]:
        N = S + I + R + V
        S, V, infections = solve(
            S + dt * Lambda, V, 1 + dt * mu, dt * p, dt * eta, dt * beta, dt * sigma,
            (I, N, *incidence_args), (I, N, *vaccinated_incidence_args), S,
        )
        I, R = _infected(I, R, infections, mu, alpha, gamma, dt)
        return S, I, R, V

    return step


def field_with(F: Response, G: Response) -> Rule:
    """Return the differential equations that the map tends to as dt goes to 0."""

    def field(
        S: float, I: float, R: float, V: float, Lambda: float, mu: float, p: float, eta: float,
        alpha: float, gamma: float, beta: float, sigma: float,
        incidence_args: Constants, vaccinated_incidence_args: Constants,
    ) -> tuple[float, float, float, float]:
        N = S + I + R + V
        from_S = beta * F(S, I, N, *incidence_args)
        from_V = sigma * G(V, I, N, *vaccinated_incidence_args)
        return (
            Lambda - from_S - (mu + p) * S + eta * V,
            from_S + from_V - (mu + alpha + gamma) * I,
            gamma * I - mu * R,
            p * S - (mu + eta) * V - from_V,
        )

    return field


# Each solver gives S', V' and the new infections, from
#     (m + p) S' + beta F(S', *at_F) - eta V' = S
#     (m + eta) V' + sigma G(V', *at_G) - p S' = V


def linear_solver(F: Response, G: Response) -> Rule:
    """Return the solver for incidences that are linear in X, as every built-in one is."""

    def solve(
        S: float, V: float, m: float, p: float, eta: float, beta: float, sigma: float,
        at_F: Constants, at_G: Constants, last_S: float,
    ) -> tuple[float, float, float]:
        on_S = beta * F(1.0, *at_F)
        on_V = sigma * G(1.0, *at_G)
        S, V = _uninfected(S, V, m, p, eta, on_S, on_V)
        return S, V, on_S * S + on_V * V

    return solve


class _Line(NamedTuple):
    """A straight line that stands for an incidence, through its `value` at the latest trial `X`."""

    X: float
    value: float
    slope: float
    miss: float  # how far the line before was from that value; inf if the trial was no solution


def searching_solver(F: Response, G: Response, are_linear: bool) -> Rule:
    """Return the solver for any incidences: the secant method, in a fixed number of steps.

    The number is fixed so that it vectorises. Each step solves the equations with a line in the
    place of each incidence. One will do if they are linear in X. It is done when the lines are
    right to rounding at the point that they lead to. A lane in which they are not takes more steps
    by itself, and then `_nested_search`.
    """
    search = _nested_search(F, G)

    def improve(lines: tuple[_Line, _Line], problem: tuple) -> tuple[_Line, _Line]:
        """Solve the equations with these lines for F and G. Return the secants to that point."""
        S, V, m, p, eta, beta, sigma, at_F, at_G = problem
        f, g = lines
        S -= f.value - f.slope * f.X
        V -= g.value - g.slope * g.X
        S, V = _uninfected(S, V, m, p, eta, f.slope, g.slope)
        is_inside = S >= 0 and V >= 0
        S = S if S >= 0 else RETREAT * f.X
        V = V if V >= 0 else RETREAT * g.X
        f = _through(f, S, beta * F(S, *at_F))
        g = _through(g, V, sigma * G(V, *at_G))
        return _Line(f.X, f.value, f.slope, f.miss if is_inside else math.inf), g

    iterate = repeated(improve, 1 if are_linear else _CURVED_STEPS)

    def residuals(
        new_S: float, new_V: float, infections: float,
        S: float, V: float, m: float, p: float, eta: float, beta: float, sigma: float,
        at_F: Constants, at_G: Constants, last_S: float,
    ) -> tuple[float, float, float]:
        """Return by how much S', V' and the new infections miss their equations."""
        from_S, from_V = beta * F(new_S, *at_F), sigma * G(new_V, *at_G)
        return (
            (m + p) * new_S + from_S - eta * new_V - S,
            (m + eta) * new_V + from_V - p * new_S - V,
            infections - from_S - from_V,
        )

    @solves(residuals)
    def solve(
        S: float, V: float, m: float, p: float, eta: float, beta: float, sigma: float,
        at_F: Constants, at_G: Constants, last_S: float,
    ) -> tuple[float, ...]:
        """Return S', V' and the new infections: by secants, else by the nested search."""
        problem = S, V, m, p, eta, beta, sigma, at_F, at_G
        origin = _Line(0.0, 0.0, 0.0, 0.0)
        f = _through(origin, last_S, beta * F(last_S, *at_F))
        g = _through(origin, V, sigma * G(V, *at_G))
        f, g = iterate((f, g), problem)
        if math.isnan(S + V):  # the cell has failed already
            return math.nan, math.nan, math.nan
        if _are_solved(f, g, m):
            return f.X, g.X, f.value + g.value
        give_up_if_quick()
        for _ in range(_SPARE_STEPS):
            f, g = improve((f, g), problem)
            if _are_solved(f, g, m):
                return f.X, g.X, f.value + g.value
        return search(*problem)

    return solve


def _through(line: _Line, X: float, value: float) -> _Line:
    """Return the secant to a new trial. If it is too close to tell a slope, the old one stays."""
    run = X - line.X
    rise = value - line.value
    slope = rise / run if abs(run) > _LEAST_RUN * X else line.slope
    return _Line(X, value, slope, rise - line.slope * run)


def _are_solved(f: _Line, g: _Line, m: float) -> bool:
    """Say whether both lines have foretold their incidences to rounding."""
    S_fits = abs(f.miss) <= ROUNDING * (m * f.X + abs(f.value))
    V_fits = abs(g.miss) <= ROUNDING * (m * g.X + abs(g.value))
    return S_fits and V_fits


def _nested_search(F: Response, G: Response) -> Rule:
    """Return a sure solver, which seeks S' in a bracket, and for each trial S' its V'."""
    find_V = bracketed(lambda V, rate, sigma, at_G: rate * V + sigma * G(V, *at_G))

    def vaccinated(
        S: float, V: float, m: float, p: float, eta: float, sigma: float, at_G: Constants
    ) -> float:
        """Return the V' that solves its equation for a trial S'."""
        supply = V + p * S
        return find_V(supply, supply / (m + eta), (m + eta, sigma, at_G))

    def outflow(
        S: float, V: float, m: float, p: float, eta: float, beta: float, sigma: float,
        at_F: Constants, at_G: Constants,
    ) -> float:
        """Return the left sides of the two equations, added up, for a trial S'."""
        V = vaccinated(S, V, m, p, eta, sigma, at_G)
        return m * (S + V) + beta * F(S, *at_F) + sigma * G(V, *at_G)

    find_S = bracketed(outflow)

    def search(
        S: float, V: float, m: float, p: float, eta: float, beta: float, sigma: float,
        at_F: Constants, at_G: Constants,
    ) -> tuple[float, float, float]:
        S = find_S(S + V, (S + V) / m, (V, m, p, eta, beta, sigma, at_F, at_G))
        V = vaccinated(S, V, m, p, eta, sigma, at_G)
        return S, V, beta * F(S, *at_F) + sigma * G(V, *at_G)

    return search
