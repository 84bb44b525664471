"""A distributed delay and limited hospital beds: Chaihao and Khomrutai (2023), eq. 1.8.

    G = beta * sum_j p_j f(I[n-j]) I[n-j]        K = k0 + (k1 - k0) beds / (I + beds)

    S' - S = Lambda - G S' - mu1 S' + gamma R'
    I' - I = G S' - (mu2 + K) I'
    R' - R = K I' - (mu3 + gamma) R'

A prime marks the next step, and every rate is multiplied by dt. The sum in G is `delayed`.
"""

from .options import kernel
from .responses import Constants, Response, Rule, share

# fmt: off


@kernel
def delayed_sirs_step(
    S: float, I: float, R: float, delayed: float, Lambda: float, beta: float,
    mu1: float, mu2: float, mu3: float, gamma: float, k0: float, k1: float, beds: float, dt: float,
) -> tuple[float, float, float]:
    """One step of `DelayedSIRS`, with the default recovery rate.

    Parameters
    ----------
    S, I, R : float
        The susceptible, infected and recovered.
    delayed : float
        The weighted sum of f(I) I over this step and the earlier ones, as `ring_sum` gives it.
    Lambda, beta, mu1, mu2, mu3, gamma, k0, k1, beds : float
        The values at the start of the step of the parameters of `DelayedSIRS`.
    dt : float
        The step size, or phi(h).

    Returns
    -------
    tuple of float
        The next S, I and R.

    Examples
    --------
    >>> import numpy as np
    >>> from fastepi.kernels import delayed_sirs_step, ring_sum
    >>> delayed = ring_sum(np.array([1.0, 0.8, 0.5]), 0, np.array([0.2, 0.3, 0.5]))
    >>> rates = dict(Lambda=1, beta=1, mu1=0.2, mu2=0.5, mu3=0.2, gamma=0.3, k0=1, k1=3, beds=10)
    >>> x = delayed_sirs_step(3.0, 1.0, 0.5, delayed, **rates, dt=1.0)
    >>> [round(value, 4) for value in x]
    [2.3504, 0.6071, 1.474]
    """
    K = recovery_with_beds(I, k0, k1, beds)
    return _solve(S, I, R, dt * beta * delayed, dt * K, Lambda, mu1, mu2, mu3, gamma, dt)


@kernel
def recovery_with_beds(I: float, k0: float, k1: float, beds: float) -> float:
    """Return the recovery rate K, which falls from k1 to k0 as the beds fill."""
    return k0 + share((k1 - k0) * beds, I + beds)


@kernel
def _solve(
    S: float, I: float, R: float, G: float, K: float,
    Lambda: float, mu1: float, mu2: float, mu3: float, gamma: float, dt: float,
) -> tuple[float, float, float]:
    """Solve the three linear equations for S', I' and R'. G and K are already multiplied by dt."""
    stays_R = 1 / (1 + dt * (mu3 + gamma))
    waning = dt * gamma * stays_R
    lasting = (1 + dt * mu3) * stays_R  # 1 - waning
    B = 1 + dt * mu2 + K
    # Substitute R' and I' in the first equation. No term is negative, so nothing cancels.
    supply = B * (S + dt * Lambda + waning * R) + waning * K * I
    S = supply / (B * (1 + dt * mu1) + G * (1 + dt * mu2 + lasting * K))
    I = (I + G * S) / B
    R = (R + K * I) * stays_R
    return S, I, R


def step_with(recovery: Response) -> Rule:
    """Return the step with another recovery rate K(I)."""

    def step(
        S: float, I: float, R: float, delayed: float, Lambda: float, beta: float,
        mu1: float, mu2: float, mu3: float, gamma: float, dt: float, recovery_args: Constants,
    ) -> tuple[float, float, float]:
        K = recovery(I, *recovery_args)
        return _solve(S, I, R, dt * beta * delayed, dt * K, Lambda, mu1, mu2, mu3, gamma, dt)

    return step


def field_with(recovery: Response) -> Rule:
    """Return the differential equations that the map tends to as dt goes to 0: eq. 1.4."""

    def field(
        S: float, I: float, R: float, delayed: float, Lambda: float, beta: float,
        mu1: float, mu2: float, mu3: float, gamma: float, recovery_args: Constants,
    ) -> tuple[float, float, float]:
        G = beta * delayed
        K = recovery(I, *recovery_args)
        return (
            Lambda - G * S - mu1 * S + gamma * R,
            G * S - (mu2 + K) * I,
            K * I - (mu3 + gamma) * R,
        )

    return field
