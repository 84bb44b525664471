"""Ways to turn a vector field into a step. `field(x, stage)` reads time t + stage * h."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

Field = Callable[[Sequence[Any], float], Sequence[Any]]


def _along(x: Sequence[Any], slope: Sequence[Any], dt: Any) -> list[Any]:
    return [value + dt * rate for value, rate in zip(x, slope, strict=True)]


def euler(field: Field, x: Sequence[Any], dt: Any) -> list[Any]:
    """x' = x + h f(t, x). Order 1."""
    return _along(x, field(x, 0), dt)


def rk4(field: Field, x: Sequence[Any], dt: Any) -> list[Any]:
    """The classical Runge-Kutta method: x' = x + h (k1 + 2 k2 + 2 k3 + k4) / 6. Order 4."""
    k1 = field(x, 0)
    k2 = field(_along(x, k1, dt * 0.5), 0.5)
    k3 = field(_along(x, k2, dt * 0.5), 0.5)
    k4 = field(_along(x, k3, dt), 1)
    slope = [a + 2 * b + 2 * c + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)]
    return _along(x, slope, dt / 6)


def own_map(step: Field, x: Sequence[Any], dt: Any) -> list[Any]:
    """The system's own step, which needs no scheme."""
    return list(step(x, 0))


class Scheme(NamedTuple):
    advance: Callable[[Field, Sequence[Any], Any], list[Any]]
    stages: tuple[float, ...]


SCHEMES = {
    "map": Scheme(own_map, (0,)),
    "euler": Scheme(euler, (0,)),
    "rk4": Scheme(rk4, (0, 0.5, 1)),
}
