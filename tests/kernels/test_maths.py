"""The vector exp, log, powers, sin, cos and tanh, against mpmath and NumPy."""

import itertools
import math

import mpmath
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastepi.kernels import maths, trigonometry

RNG = np.random.default_rng(0)
COUNT = 1500
SPECIAL = [0.0, -0.0, math.inf, -math.inf, math.nan, 1.0, -1.0, -2.0, 1e308, -1e308, 5e-324]


def decades(low, high, signs=(1,)):
    return RNG.choice(signs, COUNT) * 10 ** RNG.uniform(low, high, COUNT)


def either_sign(low, high):
    return decades(low, high, (1, -1))


def ulps(got, exact, *args):
    with mpmath.workdps(40):
        truths = [exact(*map(mpmath.mpf, point)) for point in zip(*args, strict=True)]
        pairs = zip(got, truths, strict=True)
        return np.array([float(abs(y - t) / np.spacing(abs(float(t)))) for y, t in pairs])


def elementwise(function, count=1):
    if count == 1:
        return numba.vectorize(["f8(f8)"])(lambda x: function(x))
    return numba.vectorize(["f8(f8, f8)"])(lambda x, y: function(x, y))


ANGLES = [either_sign(-300, 300), either_sign(-1, 8.2), np.round(decades(0, 7.9)) * (math.pi / 2)]
CASES = {
    "exp": (maths.scalar_exp, [RNG.uniform(-745, 709.78, COUNT), either_sign(-20, 1)]),
    "expm1": (maths.scalar_expm1, [RNG.uniform(-50, 709.78, COUNT), either_sign(-300, 1)]),
    "log": (maths.log, [decades(-323, 308), 1 + either_sign(-16, 0), decades(-1, 1)]),
    "log1p": (maths.log1p, [decades(-300, 308), either_sign(-18, 0), decades(-15, 0) - 1]),
    "tanh": (maths.tanh, [either_sign(-300, 300), either_sign(-3, 1.5)]),
    "sin": (trigonometry.sin, ANGLES),
    "cos": (trigonometry.cos, ANGLES),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_function_is_within_4_ulp_and_right_at_the_edges(name):
    function, samples = CASES[name]
    x = np.concatenate([*samples, RNG.uniform(0, 2, COUNT)])
    compiled = elementwise(function)
    with np.errstate(all="ignore"):
        assert ulps(compiled(x), getattr(mpmath, name), x).max() <= 4
        got, expected = compiled(SPECIAL), getattr(np, name)(SPECIAL)
    assert_allclose(got, expected, rtol=5e-16)
    assert_array_equal(np.signbit(got[got == 0]), np.signbit(expected[got == 0]))


def test_a_power_loses_no_more_than_y_log_x_does():
    power = elementwise(maths.power, 2)
    with np.errstate(all="ignore"):
        x, y = decades(-100, 100), RNG.uniform(-3, 3, COUNT)
        assert (ulps(power(x, y), mpmath.power, x, y) <= 4 + abs(y * np.log(x))).all()
        x, logs = 1 + either_sign(-15, 0), RNG.uniform(-700, 700, COUNT)
        y = logs / np.log(x)
        assert (ulps(power(x, y), mpmath.power, x, y) <= 4 + 2 * abs(logs)).all()

        edges = [*SPECIAL, 0.5, -0.5, 2.0, 3.0, -3.0, 2.0**53 - 1, 2.0**53, 1e-17]
        x, y = np.array(list(itertools.product(edges, edges))).T
        got, expected = power(x, y), np.power(x, y)
    assert_allclose(got, expected, rtol=1e-13)
    assert_array_equal(np.signbit(got[got == 0]), np.signbit(expected[got == 0]))
