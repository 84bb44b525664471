"""Ways to turn a vector field into a step. `field(x, stage)` reads the time t + stage * h."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from ..compiler.codegen.rows import each
from ..compiler.codegen.staging import Operand, Value

Point: TypeAlias = Sequence[Operand]
Field: TypeAlias = Callable[[Point, float], Sequence[Value]]


def _along(x: Point, slope: Sequence[Value], dt: Value) -> Sequence[Value]:
    """Return x + dt * slope."""
    return each(lambda value, rate: value + dt * rate, x, slope)


def euler(field: Field, x: Point, dt: Value) -> Sequence[Value]:
    """Take Euler's step, x' = x + h f(t, x). It has order 1."""
    return _along(x, field(x, 0), dt)


def rk4(field: Field, x: Point, dt: Value) -> Sequence[Value]:
    """Take the classical Runge-Kutta step, x' = x + h (k1 + 2 k2 + 2 k3 + k4) / 6, of order 4."""
    k1 = field(x, 0)
    k2 = field(_along(x, k1, dt * 0.5), 0.5)
    k3 = field(_along(x, k2, dt * 0.5), 0.5)
    k4 = field(_along(x, k3, dt), 1)
    slope = each(lambda a, b, c, d: a + 2 * b + 2 * c + d, k1, k2, k3, k4)
    return _along(x, slope, dt / 6)


def system_map(step: Field, x: Point, dt: Value) -> Sequence[Value]:
    """Take the system's own step, which needs no scheme."""
    return step(x, 0)


class Scheme(NamedTuple):
    """A way to take one step."""

    advance: Callable[[Field, Point, Value], Sequence[Value]]
    stages: tuple[float, ...]  # the shares of a step at which it reads the coefficients


SCHEMES = {
    "map": Scheme(system_map, (0,)),
    "euler": Scheme(euler, (0,)),
    "rk4": Scheme(rk4, (0, 0.5, 1)),
}
