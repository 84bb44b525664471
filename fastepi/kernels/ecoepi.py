"""Prey S, infected prey I and a predator P: de Jesus, Silva and Vilarinho (2020), eq. 2.

    S' - S = Lambda - mu S' - a f(S', I, P) P - beta S' I
    I' - I = beta S' I - eta g(S, I, P) I' - c I'
    P' - P = (r - b P') P + gamma a f(S', I, P) P + theta eta g(S, I, P) I'

A prime marks the next step, and every rate is multiplied by dt. By default f = S and g = P.
"""

import math

from .options import kernel
from .responses import Constants, Response, Rule
from .roots import balance

# fmt: off


@kernel
def ecoepi_step(
    S: float, I: float, P: float, Lambda: float, mu: float, a: float, beta: float, eta: float,
    c: float, r: float, b: float, gamma: float, theta: float, dt: float,
) -> tuple[float, float, float]:
    """One step of `EcoEpi`, with the default responses f = S and g = P.

    Parameters
    ----------
    S, I, P : float
        Susceptible prey, infected prey and predators.
    Lambda, mu, a, beta, eta, c, r, b, gamma, theta : float
        The values at the start of the step of the parameters of `EcoEpi`.
    dt : float
        The step size, or phi(h).

    Returns
    -------
    tuple of float
        The next S, I and P.

    Examples
    --------
    >>> from fastepi.kernels import ecoepi_step
    >>> rates = dict(Lambda=0.3, mu=0.1, a=0.4, beta=2.2, eta=0.3, c=0.18, r=0.3, b=0.2)
    >>> x = ecoepi_step(1.5, 0.1, 0.2, **rates, gamma=0.1, theta=0.9, dt=1.0)
    >>> [round(value, 4) for value in x]
    [1.2857, 0.3088, 0.2759]
    """
    caught = dt * eta * P
    S = (S + dt * Lambda) / (1 + dt * mu + dt * beta * I + dt * a * P)
    I = I * (1 + dt * beta * S) / (1 + dt * c + caught)
    P = (P * (1 + dt * r + dt * gamma * a * S) + theta * caught * I) / (1 + dt * b * P)
    return S, I, P


def step_with(f: Response, g: Response, solve_prey: Response) -> Rule:
    """Return the step with other responses. `solve_prey` is one of the three solvers below."""

    def step(
        S: float, I: float, P: float, Lambda: float, mu: float, a: float, beta: float, eta: float,
        c: float, r: float, b: float, gamma: float, theta: float, dt: float,
        f_args: Constants, g_args: Constants,
    ) -> tuple[float, float, float]:
        caught = dt * eta * g(S, I, P, *g_args)
        S = solve_prey(1 + dt * mu + dt * beta * I, dt * a * P, S + dt * Lambda, S, I, P, f_args)
        eaten = f(S, I, P, *f_args)
        I = I * (1 + dt * beta * S) / (1 + dt * c + caught)
        P = (P * (1 + dt * r + dt * gamma * a * eaten) + theta * caught * I) / (1 + dt * b * P)
        return S, I, P

    return step


def field_with(f: Response, g: Response) -> Rule:
    """Return the differential equations that the map tends to as dt goes to 0."""

    def field(
        S: float, I: float, P: float, Lambda: float, mu: float, a: float, beta: float, eta: float,
        c: float, r: float, b: float, gamma: float, theta: float,
        f_args: Constants, g_args: Constants,
    ) -> tuple[float, float, float]:
        eaten = a * f(S, I, P, *f_args) * P
        caught = eta * g(S, I, P, *g_args) * I
        infections = beta * S * I
        return (
            Lambda - mu * S - eaten - infections,
            infections - caught - c * I,
            (r - b * P) * P + gamma * eaten + theta * caught,
        )

    return field


# Each solver gives the S' >= 0 with A S' + B f(S', I, P) = C.


def linear_prey(
    A: float, B: float, C: float, S: float, I: float, P: float, f_args: Constants
) -> float:
    """Return S' for f = S."""
    return C / (A + B)


def saturating_prey(half_saturation: Response) -> Response:
    """Return the solver for f = S / (H + S), where H is `half_saturation(P, *f_args)`."""

    def solve(
        A: float, B: float, C: float, S: float, I: float, P: float, f_args: Constants
    ) -> float:
        """Return the positive root of the quadratic A S' + B S' / (H + S') = C."""
        H = half_saturation(P, *f_args)
        middle = A * H + B - C
        root = math.sqrt(middle * middle + 4 * A * C * H)
        # Of the two forms of the positive root, take the one in which nothing cancels.
        numerator = 2 * C * H if middle > 0 else root - middle
        denominator = root + middle if middle > 0 else 2 * A
        return numerator / denominator

    return solve


def searched_prey(f: Response) -> Response:
    """Return the solver for any f. Its search starts from S, the last step's root."""
    find = balance(lambda S, A, B, I, P, f_args: A * S + B * f(S, I, P, *f_args))

    def solve(
        A: float, B: float, C: float, S: float, I: float, P: float, f_args: Constants
    ) -> float:
        return find(C, C / A, S, (A, B, I, P, f_args))

    return solve
