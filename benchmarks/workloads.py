"""The five stepping workloads, as fastepi models."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import fastepi as fe

PERIOD = 10 * 2**0.5  # never a whole number of steps, so no run repeats itself
STEPS = 2000


class Workload(NamedTuple):
    cells: int
    span: tuple[float, float]  # of the swept transmission rate
    amplitude: float
    start: dict[str, Any]
    weights: np.ndarray | None = None

    @property
    def beta0(self) -> np.ndarray:
        return np.linspace(*self.span, self.cells)


_HANN = np.hanning(66)[1:-1]
WORKLOADS = {
    "ecoepi": Workload(2**18, (0.05, 3), 0.7, dict(S=0.8, I=0.6, P=0.1)),
    "sirvs": Workload(2**18, (0.1, 3), 0.3, dict(S=1, I=0.1, R=0.1, V=0.5)),
    "plankton": Workload(2**16, (0.05, 0.6), 0.3, dict(S=0.5, I=0.3, Z=0.2)),
    "delay3": Workload(2**17, (0.1, 2), 0.3, dict(S=3, I=1, R=0.5), np.array([0.2, 0.3, 0.5])),
    "delay64": Workload(2**15, (0.1, 2), 0.3, dict(S=3, I=1, R=0.5), _HANN / _HANN.sum()),
}
ECOEPI = WORKLOADS["ecoepi"]


def season(amplitude: float, t: np.ndarray, period: float = PERIOD) -> np.ndarray:
    return 1 + amplitude * np.cos(2 * np.pi * t / period)


@fe.model(states=("S", "I", "P"), infected="I", transmission="beta")
def own_ecoepi(
    S: float, I: float, P: float, Lambda: float, mu: float, a: float, beta: float, eta: float,
    c: float, r: float, b: float, gamma: float, theta: float, dt: float,
) -> tuple[float, float, float]:  # fmt: skip
    S = (S + dt * Lambda) / (1 + dt * mu + dt * beta * I + dt * a * P)
    I = I * (1 + dt * beta * S) / (1 + dt * c + dt * eta * P)
    P = P * (1 + dt * r + dt * gamma * a * S + dt * theta * eta * I) / (1 + dt * b * P)
    return S, I, P


def ecoepi(beta0: Any, period: float | xr.DataArray = PERIOD, system: Any = fe.EcoEpi) -> Any:
    beta, eta = (fe.Seasonal(mean, 0.7, period) for mean in (beta0, 0.3))
    return system(
        Lambda=0.3, mu=0.1, a=0.4, c=0.18, r=0.3, b=0.2, gamma=0.1, theta=0.9, beta=beta, eta=eta
    )


def model(name: str, cells: int | None = None) -> Any:
    work = WORKLOADS[name]._replace(cells=cells or WORKLOADS[name].cells)
    beta0 = fe.axis("beta0", work.beta0)
    beta, sigma = (fe.Seasonal(mean, work.amplitude, PERIOD) for mean in (beta0, 0.1))
    if name == "ecoepi":
        return ecoepi(beta0)
    if name == "sirvs":
        return fe.SIRVS(
            Lambda=0.5, mu=0.3, p=0.6, eta=0.05, alpha=0.05, gamma=0.3, beta=beta, sigma=sigma
        )
    if work.weights is None:
        return fe.Plankton(r1=1, r2=0.6, a=1, b=0.5, alpha=beta, m2=0.1, m3=0.45)
    return fe.DelayedSIRS(
        Lambda=1, mu1=0.2, mu2=0.5, mu3=0.2, gamma=0.3, k0=1, k1=3, beds=10, beta=beta,
        delay=list(work.weights), incidence=fe.NonMonotone(1, 0.3, 2),
    )  # fmt: skip


def final_I(model: Any, start: Any, t_end: float = STEPS, **options: Any) -> np.ndarray:
    return fe.simulate(model, start, t_end=t_end, save_at=[t_end], **options).I.values.ravel()
