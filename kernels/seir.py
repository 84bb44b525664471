"""A seasonal SEIR map with measles-like rates, in years, and its period-doubling diagram.

Run it with `python kernels/seir.py`.
"""

from typing import Any

import numpy as np

import fastepi as fe

H = 1 / 365
RATES = dict(Lambda=0.02, mu=0.02, sigma=36, gamma=73)
START = {"S": 0.06, "E": 0.001, "I": 0.001}


@fe.model(states=("S", "E", "I"), infected=("E", "I"), transmission="beta")
def seir(
    S: float,
    E: float,
    I: float,
    Lambda: float,
    mu: float,
    beta: float,
    sigma: float,
    gamma: float,
    dt: float,
) -> tuple[float, float, float]:
    S = (S + dt * Lambda) / (1 + dt * (mu + beta * I))
    E = (E + dt * beta * S * I) / (1 + dt * (mu + sigma))
    return S, E, (I + dt * sigma * E) / (1 + dt * (mu + gamma))


def diagram(points: int = 600) -> Any:
    amplitude = fe.axis("amplitude", np.linspace(0, 0.4, points))
    model = seir(beta=fe.Seasonal(1800, amplitude, period=1), **RATES)
    return fe.attractor(model, START, h=H, t_end=1000)


if __name__ == "__main__":
    R0 = fe.reproduction_number(seir(beta=fe.Seasonal(1800, 0.2, period=1), **RATES), h=H).R0
    print(f"R0 with seasons: {float(R0):.4f}")
    ax = fe.plot.bifurcation(diagram())
    ax.set(yscale="log", title="Seasonal SEIR: I once a year")
    ax.figure.savefig("seir.png", dpi=150)
    print("wrote seir.png")
