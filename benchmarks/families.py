"""Random models whose growth rates are known by other means, for the audit.

Each cell has its own unit of time, from days to years and beyond, and its own unit for each
population, from shares to head counts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.integrate import solve_ivp

import fastepi as fe
from fastepi._types import Floats

Rates = tuple[float, ...]


class Sample(NamedTuple):
    model: Any
    truth: Floats
    options: dict[str, Any] = {}  # of `thresholds`
    is_R0: bool = False  # whether the truth is R0, and no growth rate


class Draws:
    """Random numbers, one for each cell."""

    def __init__(self, seed: int, cells: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.cells = cells
        self.per_time = self.between(1e-3, 1e3)  # every rate is multiplied by it

    def between(self, low: float, high: float) -> xr.DataArray:
        """Even in the logarithm."""
        logs = self.rng.uniform(np.log(low), np.log(high), self.cells)
        return xr.DataArray(np.exp(logs), dims="draw")

    def rate(self, low: float, high: float) -> xr.DataArray:
        return self.between(low, high) * self.per_time

    def size(self) -> xr.DataArray:
        return self.between(1e-4, 1e9)

    def R0(self) -> xr.DataArray:
        return self.between(0.3, 4)


def each(truth: Callable[..., float], *numbers: xr.DataArray) -> Floats:
    return np.array([truth(*cell) for cell in zip(*(x.values for x in numbers), strict=True)])


def largest_root(loss1: Any, loss2: Any, loop: Any) -> Floats:
    """Of (x + loss1)(x + loss2) = loop: the growth of an infection with two stages."""
    root = np.sqrt((loss1 - loss2) ** 2 + 4 * loop)
    return np.asarray(2 * (loop - loss1 * loss2) / (root + loss1 + loss2))


def floquet(matrix: Callable[[float], Floats], jump: Floats | None = None) -> float:
    """By SciPy's monodromy matrix of two stages, over a period of 1 that may end in a jump."""

    def field(t: float, x: Floats) -> Floats:
        return (matrix(t) @ x.reshape(2, 2)).ravel()

    start = np.eye(2) if jump is None else jump
    run = solve_ivp(
        field, (0, 1), start.ravel(), "DOP853", rtol=1e-13, atol=1e-100, first_step=1e-9
    )
    return np.log(np.abs(np.linalg.eigvals(run.y[:, -1].reshape(2, 2))).max())


def vaccination_map(draw: Draws) -> Sample:
    """SIRVS's own map, with slow demography"""
    N, mu, gamma = draw.size(), draw.rate(3e-5, 0.02), draw.rate(0.05, 1)
    p, eta = mu * draw.between(0.1, 10), mu * draw.between(0.1, 10)
    h = draw.between(0.01, 1) / draw.per_time
    unvaccinated = (mu + eta) / (mu + eta + p)
    gain = draw.R0() * (gamma + mu)
    beta = gain / (N * (unvaccinated + 0.1 * (1 - unvaccinated)))
    model = fe.SIRVS(
        Lambda=mu * N, mu=mu, p=p, eta=eta, alpha=0, gamma=gamma, beta=beta, sigma=0.1 * beta
    )
    return Sample(model, ((np.log1p(h * gain) - np.log1p(h * (mu + gamma))) / h).values, {"h": h})


@fe.ode(states=("S", "E", "I", "R"), infected=("E", "I"), transmission="beta")
def seir(
    S: float, E: float, I: float, R: float,
    births: float, mu: float, beta: float, sigma: float, gamma: float,
) -> Rates:  # fmt: skip
    new = beta * S * I
    return (
        births - mu * S - new,
        new - (sigma + mu) * E,
        sigma * E - (gamma + mu) * I,
        gamma * I - mu * R,
    )


def closed_population(draw: Draws) -> Sample:
    """a closed SEIR, from a given state"""
    S, sigma, gamma, R0 = draw.size(), draw.rate(0.1, 2), draw.rate(0.05, 1), draw.R0()
    model = seir(births=0, mu=0, beta=R0 * gamma / S, sigma=sigma, gamma=gamma)
    start = {"S": S, "R": S * draw.between(0.01, 10)}
    return Sample(model, largest_root(sigma, gamma, R0 * sigma * gamma), {"infection_free": start})


def seasonal_seir(draw: Draws) -> Sample:
    """SEIR with seasonal transmission"""
    N, mu = draw.size(), draw.rate(0.01, 0.05)
    sigma, gamma, swing = draw.rate(10, 60), draw.rate(10, 80), draw.between(0.05, 0.9)
    gain = draw.R0() * gamma

    def truth(unit: float, mu: float, sigma: float, gamma: float, gain: float, A: float) -> float:
        def matrix(t: float) -> Floats:
            contact = gain * (1 + A * np.cos(2 * np.pi * t))
            return np.array([[-sigma - mu, contact], [sigma, -gamma - mu]]) / unit

        return unit * floquet(matrix)

    beta = fe.Seasonal(gain / N, swing, 1 / draw.per_time)
    model = seir(births=mu * N, mu=mu, beta=beta, sigma=sigma, gamma=gamma)
    return Sample(model, each(truth, draw.per_time, mu, sigma, gamma, gain, swing))


@fe.ode(states=("S", "I", "R", "V"), infected="I", transmission="beta")
def growing(
    S: float, I: float, R: float, V: float,
    b: float, d: float, p: float, waning: float, beta: float, gamma: float,
) -> Rates:  # fmt: skip
    N = S + I + R + V
    new = beta * S * I / N
    return (
        b * N - (d + p) * S - new + waning * (R + V),
        new - (gamma + d) * I,
        gamma * I - (d + waning) * R,
        p * S - (d + waning) * V,
    )


def growing_or_shrinking(draw: Draws) -> Sample:
    """standard incidence in a population that grows or shrinks"""
    b, d, p, waning = (draw.rate(0.005, 0.1) for _ in range(4))
    gamma, share = draw.rate(0.5, 20), (b + waning) / (b + waning + p)
    gain = draw.R0() * gamma
    model = growing(b=b, d=d, p=p, waning=waning, beta=gain / share, gamma=gamma)
    return Sample(model, (gain - gamma - d).values)


@fe.ode(states=("H", "X", "M", "Y"), infected=("X", "Y"), transmission="to_host")
def vector_borne(
    H: float, X: float, M: float, Y: float,
    births: float, mu: float, r: float, K: float, g: float, to_host: float, to_vector: float,
    recovery: float,
) -> Rates:  # fmt: skip
    bitten, biting = to_host * Y * H / (H + X), to_vector * M * X / (H + X)
    return (
        births - mu * H - bitten + recovery * X,
        bitten - (recovery + mu) * X,
        (M + Y) * (g + r * (1 - (M + Y) / K)) - g * M - biting,
        biting - g * Y,
    )


def vectors(draw: Draws) -> Sample:
    """people and logistic vectors, each in its own unit"""
    N, K, mu = draw.size(), draw.size(), draw.rate(3e-5, 1e-3)
    g, recovery, r = draw.rate(0.05, 0.3), draw.rate(0.005, 0.2), draw.rate(0.02, 0.5)
    loop, bites = draw.R0() * g * (recovery + mu), draw.rate(0.05, 0.5)
    model = vector_borne(
        births=mu * N, mu=mu, r=r, K=K, g=g, to_host=loop / bites * N / K, to_vector=bites,
        recovery=recovery,
    )  # fmt: skip
    return Sample(model, largest_root(recovery + mu, g, loop))


@fe.ode(states=("S", "I1", "I2"), infected="I2", transmission="b2")
def strains(
    S: float, I1: float, I2: float, N: float, mu: float, b1: float, b2: float, k: float
) -> Rates:
    return mu * (N - S) - S * (b1 * I1 + b2 * I2), (b1 * S - k) * I1, (b2 * S - k) * I2


def two_strains(draw: Draws) -> Sample:
    """a second strain, where the first may be resident"""
    N, mu, k = draw.size(), draw.rate(1 / 80, 1 / 5), draw.rate(5, 125)
    resident = draw.between(0.5, 15)
    invader = np.maximum(resident, 1) * draw.R0()
    model = strains(N=N, mu=mu, b1=resident * k / N, b2=invader * k / N, k=k)
    return Sample(model, (k * (invader / np.maximum(resident, 1) - 1)).values)


@fe.ode(states=("S", "I"), infected="I", transmission="beta")
def allee(S: float, I: float, r: float, A: float, K: float, beta: float, loss: float) -> Rates:
    return r * S * (S / A - 1) * (1 - (S + I) / K) - beta * S * I, (beta * S - loss) * I


def allee_hosts(draw: Draws) -> Sample:
    """a population with an Allee threshold, given on either side of it"""
    K, loss, R0 = draw.size(), draw.rate(0.1, 10), draw.R0()
    A, side = K * draw.between(0.01, 0.4), draw.between(0.5, 2.4)
    model = allee(r=draw.rate(0.01, 1), A=A, K=K, beta=R0 * loss / K, loss=loss)
    truth = loss * (R0 * (side > 1) - 1)
    return Sample(model, truth.values, {"infection_free": {"S": A * side}})


def predator_and_prey(draw: Draws) -> Sample:
    """GeneralEcoEpi with seasonal transmission, where the predator may die out"""
    K, P, r, death = draw.size(), draw.size(), draw.rate(0.3, 2), draw.rate(0.1, 1)
    need = draw.between(0.2, 2)  # the share of K on which a predator breaks even
    a, eta, c = r / P, draw.rate(0.05, 0.5) / P, draw.rate(0.05, 0.5)
    prey, predators = K * np.minimum(need, 1), P * np.maximum(1 - need, 0)
    loss = c + eta * predators
    gain = draw.R0() * loss
    model = fe.GeneralEcoEpi(
        prey=fe.Logistic(r, r / K), predator=fe.Logistic(-death, 0), a=a, eta=eta, c=c,
        beta=fe.Seasonal(gain / prey, 0.7, 1 / draw.per_time), gamma=death / (a * need * K),
        theta=0.5 * P / K,
    )  # fmt: skip
    return Sample(model, (gain - loss).values)


def seasonal_births(draw: Draws) -> Sample:
    """SIRVS in continuous time, with seasonal births and transmission"""
    N, mu, gamma = draw.size(), draw.rate(0.02, 3), draw.rate(2, 50)
    period, phase = 1 / draw.per_time, draw.between(0.1, 6)
    omega, gain = 2 * np.pi / period, draw.R0() * (gamma + mu)
    model = fe.SIRVS(
        Lambda=fe.Seasonal(mu * N, 0.9, period), mu=mu, p=0, eta=0, alpha=0, gamma=gamma,
        beta=fe.Seasonal(gain / N, 0.6, period, phase), sigma=0,
    )  # fmt: skip
    in_step = (mu / (mu + 1j * omega) * np.exp(-1j * phase)).real
    return Sample(model, (gain * (1 + 0.9 * 0.6 * in_step / 2) - gamma - mu).values, {"h": 0})


@fe.ode(
    states=("S", "I"),
    infected="I",
    transmission="beta",
    dims={"S": "patch", "I": "patch", "births": "patch", "beta": "patch", "out": "patch"},
)
def patches(S: Any, I: Any, births: Any, mu: float, beta: Any, gamma: float, out: Any) -> Any:
    new = beta * S * I
    return (
        births - mu * S - new - out * S + np.roll(out * S, 1),
        new - (gamma + mu) * I - out * I + np.roll(out * I, 1),
    )


def ring_of_patches(draw: Draws) -> Sample:
    """five patches of unequal size, with movement round a ring"""

    def five(make: Callable[[], xr.DataArray]) -> xr.DataArray:
        return xr.concat([make() for _ in range(5)], "patch").transpose("draw", "patch")

    N, mu, gamma = draw.size(), draw.rate(3e-5, 1e-2), draw.rate(0.05, 1)
    births = five(lambda: mu * N * draw.between(1e-3, 1))
    out = five(lambda: draw.rate(1e-5, 0.1))
    leaving = out.values[:, None] * np.eye(5)
    moves = np.roll(leaving, 1, axis=1) - leaving
    deaths = mu.values[:, None, None] * np.eye(5)
    S = np.linalg.solve(deaths - moves, births.values[..., None])[..., 0]
    gain = five(lambda: gamma * draw.between(0.1, 1.5))
    jacobian = (gain - gamma).values[:, None] * np.eye(5) - deaths + moves
    model = patches(births=births, mu=mu, beta=gain / S, gamma=gamma, out=out)
    return Sample(model, np.linalg.eigvals(jacobian).real.max(axis=1))


@fe.ode(
    states=("S", "E", "I"),
    infected=("E", "I"),
    transmission="beta",
    pulses={"campaign": lambda S, E, I, p, cure: ((1 - p) * S, E, (1 - cure) * I)},
)
def campaigns(
    S: float, E: float, I: float, N: float, mu: float, beta: float, sigma: float, gamma: float
) -> Rates:
    new = beta * S * I
    return mu * (N - S) - new, new - (sigma + mu) * E, sigma * E - (gamma + mu) * I


def vaccinate_and_treat(draw: Draws) -> Sample:
    """SEIR with campaigns that vaccinate and treat"""
    N, mu, sigma, gamma = draw.size(), draw.rate(0.01, 0.5), draw.rate(2, 40), draw.rate(2, 40)
    T, p, cure = (
        draw.between(0.2, 3) / draw.per_time,
        draw.between(0.05, 0.9),
        draw.between(0.1, 0.9),
    )
    after = (1 - p) * -np.expm1(-mu * T) / (1 - (1 - p) * np.exp(-mu * T))  # the share in S
    gain = draw.R0() * (gamma + mu) / (1 - (1 - after) * np.exp(-mu * T / 2))

    def truth(T: float, mu: float, sigma: float, gamma: float, *rest: float) -> float:
        gain, after, cure = rest

        def matrix(t: float) -> Floats:
            contact = gain * (1 - (1 - after) * np.exp(-mu * T * t))
            return T * np.array([[-sigma - mu, contact], [sigma, -gamma - mu]])

        return floquet(matrix, np.diag([1, 1 - cure])) / T

    when = fe.Every(T, T * draw.between(0.01, 1))
    rates = dict(N=N, mu=mu, beta=gain / N, sigma=sigma, gamma=gamma, p=p, cure=cure)
    return Sample(
        campaigns(**rates, campaign=when), each(truth, T, mu, sigma, gamma, gain, after, cure)
    )


@fe.model(states=("young", "S", "I", "virus"), infected=("I", "virus"), transmission="beta")
def insects(
    young: float, S: float, I: float, virus: float,
    eggs: float, K: float, survival: float, beta: float, shed: float, lasts: float,
) -> Rates:  # fmt: skip
    escape = np.exp(-beta * virus)
    return (
        eggs * S / (1 + S / K),
        0.3 * young + survival * S * escape,
        survival * S * (1 - escape),
        lasts * virus + shed * I,
    )


def insect_virus(draw: Draws) -> Sample:
    """a map of insects in two stages, and a virus counted in particles"""
    K, survival, lasts = draw.size(), draw.between(0.3, 0.99), draw.between(0.05, 0.9)
    surplus, shed = draw.between(1.05, 20), draw.between(1, 1e9)
    loop = draw.R0() * (1 - lasts)
    beta = loop / (survival * K * (surplus - 1) * shed)
    eggs = surplus * (1 - survival) / 0.3
    model = insects(eggs=eggs, K=K, survival=survival, beta=beta, shed=shed, lasts=lasts)
    h = 1 / draw.per_time
    return Sample(
        model, np.asarray(np.log((lasts + np.sqrt(lasts**2 + 4 * loop)) / 2) / h), {"h": h}
    )


FAMILIES = (
    vaccination_map,
    closed_population,
    seasonal_seir,
    growing_or_shrinking,
    vectors,
    two_strains,
    allee_hosts,
    predator_and_prey,
    seasonal_births,
    ring_of_patches,
    vaccinate_and_treat,
    insect_virus,
)
