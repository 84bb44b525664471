"""Phytoplankton S and I, and zooplankton Z: Xu and Li (2014), eq. 2.3, which is dt = 1.

With N = S + I and q = a / (1 + b N):

    S' = S exp(r1 (1 - N) - q Z - alpha I / N)
    I' = I exp(r2 (1 - N) - q Z + alpha S / N - m2)
    Z' = Z exp(q N - m3)

A prime marks the next step, and each exponent is multiplied by dt.
"""

from .maths import exp
from .options import kernel
from .responses import share

# fmt: off


@kernel
def plankton_step(
    S: float, I: float, Z: float,
    r1: float, r2: float, a: float, b: float, alpha: float, m2: float, m3: float, dt: float,
) -> tuple[float, float, float]:
    """One step of `Plankton`.

    Parameters
    ----------
    S, I, Z : float
        Susceptible phytoplankton, infected phytoplankton and zooplankton.
    r1, r2, a, b, alpha, m2, m3 : float
        The values at the start of the step of the parameters of `Plankton`.
    dt : float
        The step size, or phi(h).

    Returns
    -------
    tuple of float
        The next S, I and Z.

    Examples
    --------
    >>> from fastepi.kernels import plankton_step
    >>> rates = dict(r1=1, r2=0.6, a=1, b=0.5, alpha=0.25, m2=0.1, m3=0.45)
    >>> [round(value, 4) for value in plankton_step(0.5, 0.3, 0.2, **rates, dt=1.0)]
    [0.482, 0.3102, 0.2258]
    """
    s, i, z = _per_head(S, I, Z, r1, r2, a, b, alpha, m2, m3)
    return _grown(S, dt * s), _grown(I, dt * i), _grown(Z, dt * z)


def plankton_field(
    S: float, I: float, Z: float,
    r1: float, r2: float, a: float, b: float, alpha: float, m2: float, m3: float,
) -> tuple[float, float, float]:
    """Return the derivatives of the equations that the map tends to as dt goes to 0."""
    s, i, z = _per_head(S, I, Z, r1, r2, a, b, alpha, m2, m3)
    return S * s, I * i, Z * z


@kernel
def _per_head(
    S: float, I: float, Z: float,
    r1: float, r2: float, a: float, b: float, alpha: float, m2: float, m3: float,
) -> tuple[float, float, float]:
    """Return the growth rates per head of S, I and Z, which are the map's three exponents."""
    N = S + I
    q = a / (1 + b * N)
    per_N = share(1.0, N)
    return (
        r1 * (1 - N) - q * Z - alpha * (I * per_N),
        r2 * (1 - N) - q * Z + alpha * (S * per_N) - m2,
        q * N - m3,
    )


@kernel
def _grown(X: float, exponent: float) -> float:
    """Return X exp(exponent)."""
    return X * exp(exponent) if X != 0 else 0.0  # not 0 * inf, when dt is huge
