"""Measles fades out by chance where its mean field persists (Bartlett 1957), in days.

The last picture has the probability that one case of a milder infection starts an outbreak, by the
day of its introduction (Bacaër and Ait Dads 2014).
"""

import numpy as np
from figure import draw
from matplotlib.axes import Axes

import fastepi as fe

YEAR = 365


@fe.model(states=("S", "E", "I"), infected=("E", "I"), transmission="beta")
def town(
    S: int, E: int, I: int, dt: float, beta: float, N: float,
    sigma: float = 1 / 8, gamma: float = 1 / 5, mu: float = 1 / 18250,
) -> tuple[float, float, float]:  # fmt: skip
    infected, died = fe.exits(S, dt, beta * I / N, mu)
    ill, died_exposed = fe.exits(E, dt, sigma, mu)
    removed = np.random.binomial(I, -np.expm1(-(gamma + mu) * dt))
    born = np.random.poisson(mu * N * dt)
    return S + born - infected - died, E + infected - ill - died_exposed, I + ill - removed


def fill(axes: dict[str, Axes], small: bool) -> None:
    N = fe.axis("town size", np.geomspace(3e4, 1e7, 4 if small else 40))
    amplitude = fe.axis("seasonal amplitude", np.linspace(0, 0.3, 3 if small else 25))
    model = town(beta=fe.Seasonal(3.1, amplitude, YEAR), N=N)
    start = {"S": np.round(N / 17), "E": np.round(N * 4.4e-4), "I": np.round(N * 2.8e-4)}
    mean = fe.threshold_map(model.mean_field(), start, t_end=200 * YEAR)
    fe.plot.regions(mean, axes["A"]).set_title("the mean field")
    fade = fe.extinction(model, start, t_end=10 * YEAR, repeats=20 if small else 400, seed=1)
    fe.plot.field(fade, ax=axes["B"]).set_title("fade-out within ten years")

    day = fe.axis("day of introduction", np.arange(0, YEAR, 90 if small else 5))
    fate = fe.extinction(
        town(beta=fe.Seasonal(0.3, 0.5, YEAR), N=1e7), {"S": 1e7, "E": 0, "I": 1},
        t0=day, t_end=4 * YEAR, repeats=100 if small else 10_000, seed=1, established=1000,
    )  # fmt: skip
    ax = axes["C"]
    ax.fill_between(day, 1 - fate.probability_upper, 1 - fate.probability_lower, color="0.8", lw=0)
    ax.plot(day, 1 - fate.probability, "k", lw=1.2)
    ax.set(xlabel="day of introduction; transmission peaks on day 0", xlim=(0, YEAR))
    ax.set(ylabel="probability of an outbreak", ylim=(0, None), title="one case, with R0 near 1.5")


if __name__ == "__main__":
    draw("fade_out", "AB;CC", fill)
