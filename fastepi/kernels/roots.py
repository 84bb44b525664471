"""Root finds for implicit steps with no closed form: a quick one, and a sure one behind it.

The quick one takes a few secant steps from the last step's root, many cells at once. A cell in
which they have not converged is solved again alone, inside a bracket. Of several roots, the one
found is usually the nearest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .quick import give_up_if_quick
from .responses import Response

State = TypeVar("State")
Solver = TypeVar("Solver", bound=Callable)
EQUATIONS = "equations_solved"  # the attribute that `solves` sets

EPSILON = 2.0**-52
ROUNDING = 4 * EPSILON  # a relative residual that the rounding of a few terms can leave
RETREAT = 1 / 16  # a step that would pass 0 shrinks its start by this factor instead

# Six reach rounding in a seasonal EcoEpi at h = 1, and one more covers longer steps. Each costs
# about half a closed-form step; a lane that needs more costs about fifty.
_SECANT_STEPS = 7
_ALMOST_ZERO = 1e-300  # the bracket's end; not 0, where a ratio such as S / (S + P) may be 0 / 0
_NO_SUPPLY = 1e-280  # a residual this small at that end counts as none
_BISECT_EVERY = 5  # steps, unless those between have halved the bracket
_MOST_STEPS = 5000  # enough to halve a bracket 1000 times
_JUMP = 1e-8  # a relative residual above this, in a closed bracket, is a jump and no root


def solves(equations: Callable[..., tuple]) -> Callable[[Solver], Solver]:
    """Mark a search with what it solves, so that its derivative can be taken from that.

    `equations` takes the search's results and then its arguments, and gives their residuals.
    """

    def mark(search: Solver) -> Solver:
        setattr(search, EQUATIONS, equations)
        return search

    return mark


def repeated(
    improve: Callable[[State, tuple], State], times: int
) -> Callable[[State, tuple], State]:
    """Return a function that applies `improve(state, problem)` so many times in a row.

    A loop around it would stop vectorisation.
    """
    if times == 1:
        return improve
    half = repeated(improve, times // 2)
    if times % 2:
        return lambda state, problem: improve(half(half(state, problem), problem), problem)
    return lambda state, problem: half(half(state, problem), problem)


class _Secant(NamedTuple):
    """The last two trials of the secant method."""

    x: float
    residual: float
    last_x: float
    last_residual: float


def balance(outflow: Response) -> Response:
    """Make `solve(supply, top, guess, args)`: the x in [0, top] with outflow(x, *args) = supply.

    It takes a fixed number of secant steps from `guess`, so it vectorises. The first assumes that
    the outflow is proportional to x. Unless the last leaves only rounding, `bracketed` takes over.
    """
    search = bracketed(outflow)

    def improve(now: _Secant, problem: tuple) -> _Secant:
        """Take one secant step within (0, top], unless the residual is already only rounding."""
        supply, top, args = problem
        x = now.x - (now.x - now.last_x) * (now.residual / (now.residual - now.last_residual))
        x = x if x > 0 else RETREAT * now.x
        x = x if x < top else top
        is_done = abs(now.residual) <= EPSILON * supply or now.residual == now.last_residual
        x = now.x if is_done else x
        return _Secant(x, outflow(x, *args) - supply, now.x, now.residual)

    iterate = repeated(improve, _SECANT_STEPS)

    @solves(lambda x, supply, top, guess, args: (outflow(x, *args) - supply,))
    def solve(supply: float, top: float, guess: float, args: tuple) -> float:
        """Return the root from the secant steps if they reach rounding, else from the search."""
        x = guess if 0 < guess < top else top
        start = _Secant(x, outflow(x, *args) - supply, 0.0, -supply)
        found = iterate(start, (supply, top, args))
        if not top > 0:
            return 0.0 if top == 0 else math.nan
        if abs(found.residual) <= ROUNDING * supply:
            return found.x
        give_up_if_quick()
        return search(supply, top, args)

    return solve


def bracketed(outflow: Response) -> Response:
    """Make `search(supply, top, args)`: the x in [0, top] with outflow(x, *args) = supply.

    It is NaN if the ends do not bracket a root, or if `outflow` jumps across `supply`.
    The method is regula falsi with the Anderson-Bjorck correction, and bisection if that is slow.
    """

    def search(supply: float, top: float, args: tuple) -> float:
        """Return the x in [0, top] at which the outflow equals the supply, or NaN."""
        if top == 0:
            return 0.0
        close = EPSILON * supply
        a = _ALMOST_ZERO
        b = top  # always the latest trial
        fa = outflow(a, *args) - supply
        fb = outflow(b, *args) - supply
        if abs(fb) <= ROUNDING * supply:
            return b
        if abs(fa) <= close + _NO_SUPPLY:
            return 0.0
        if not fa < 0 < fb:
            return math.nan

        width = top
        for n in range(1, _MOST_STEPS):
            x = _false_position(a, fa, b, fb)
            if n % _BISECT_EVERY == 0:
                if abs(b - a) > 0.5 * width:
                    x = 0.5 * (a + b)
                width = abs(b - a)
            fx = outflow(x, *args) - supply
            if abs(fx) <= close:
                return x
            if abs(b - a) <= 2 * EPSILON * x or math.isnan(fx):
                return x if abs(fx) <= _JUMP * supply else math.nan
            if (fx < 0) == (fb < 0):  # a stays, so it gets less weight
                shrink = 1 - fx / fb
                fa *= shrink if shrink > 0 else 0.5
            else:
                a, fa = b, fb
            b, fb = x, fx
        return math.nan

    return search


def _false_position(a: float, fa: float, b: float, fb: float) -> float:
    """Return where the chord from (a, fa) to (b, fb) crosses 0; the middle, if that is an end.

    It is measured from the lower end.
    """
    x = a + (b - a) * (fa / (fa - fb)) if a < b else b + (a - b) * (fb / (fb - fa))
    return x if min(a, b) < x < max(a, b) else 0.5 * (a + b)
