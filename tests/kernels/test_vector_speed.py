"""Maths functions and root finds stay vector code, and a lane that gives up is still right."""

import math
import os
import platform
import re
import subprocess
import sys
from math import log1p

import llvmlite.binding as llvm
import numpy as np
import pytest
from cases import ECO_START, ROOT, SIRVS_START, ecoepi, same_bits, sirvs
from numpy.testing import assert_allclose
from scipy.optimize import brentq, root

import fastepi as fe
from fastepi.engine import driver, lanes
from fastepi.kernels.roots import balance

pytestmark = pytest.mark.slow

TWO = fe.axis("beta0", [1, 2])


def helper(x, f=np.tanh):
    return f(x) + log1p(x) + math.pow(x, 0.3)


def with_math(x, y):
    waves = math.sin(x) + math.cos(y) + math.tanh(x) + math.sqrt(x)
    return math.exp(-x) + math.expm1(y) + math.log(x) + x**y + x**-2 + int(x) ** 2 + waves


def with_numpy(x, y):
    waves = np.sin(x) + np.cos(y) + helper(x) + np.sqrt(x)
    return np.exp(-x) + np.expm1(y) + np.log(x) + np.log1p(x) + np.power(x, y) + x**0.5 + waves


def holling(S, I, P, m):
    return S / (m + S)


def curved(X, I, N):
    return X**0.8 * I


MODELS = {
    "math": (lambda: fe.model(states="x")(with_math)(y=TWO), {"x": 1}),
    "numpy": (lambda: fe.model(states="x")(with_numpy)(y=TWO), {"x": 1}),
    "response": (lambda: ecoepi(TWO, f=fe.Response(holling, 0.5)), ECO_START),
    "linear incidence": (lambda: sirvs(TWO, incidence=lambda X, I, N: X * I / N), SIRVS_START),
    "curved incidence": (lambda: sirvs(TWO, incidence=curved), SIRVS_START),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_lane_loop_is_vector_code_without_calls(name, monkeypatch):
    used = []
    monkeypatch.setattr(lanes, "compiled", lambda k: used.append(k) or driver.compiled(k))
    build, start = MODELS[name]
    fe.simulate(build(), start, t_end=1)
    blocks = driver.llvm_code(used[-1]).split("\n\n")
    blocks = [x for x in blocks if "preheader:" not in x]  # those run once, before a loop
    steps = [block for block in blocks if "fdiv contract <16 x double>" in block]
    assert steps
    for step in steps:
        assert not re.search(r"= fdiv (contract )?double", step)
        assert not re.search(r"@(llvm\.)?(exp|log|pow|sin|cos|tanh)", step)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="AVX2 is x86's")
def test_the_lane_loop_is_vector_code_with_avx2_alone():
    """It has half the registers of AVX-512, and LLVM then prefers to keep a long body scalar."""
    test = f"{__file__}::{test_the_lane_loop_is_vector_code_without_calls.__name__}"
    held = os.environ | {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
    if not llvm.get_host_cpu_features().get("avx512f"):
        pytest.skip("without AVX-512, the test above has shown it")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    run = subprocess.run(command, env=held, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout


def test_remainders_and_quotients_are_pythons():
    def divide(x, y):
        return (x - 2.0**-48) % y, (x - 2.0**-48) // y

    rng = np.random.default_rng(0)
    x = np.r_[rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300), 21]
    y = fe.axis("y", [7, 365, 1, 0.1, -3, 365.25])
    model = fe.model(states=("a", "b"))(lambda a, b, x, y: divide(x, y))(x=fe.axis("x", x), y=y)
    found = fe.simulate(model, dict(a=0, b=0), t_end=1).isel(time=1).transpose("x", "y")
    rest, quotient = divide(found.x.values[:, None], y.values)
    np.testing.assert_array_equal(found.a, rest)
    assert_allclose(found.b, quotient, rtol=3e-16)


def test_min_and_max_of_nan_are_pythons():
    model = fe.model(states=("a", "b"))(lambda a, b: (max(0.5, a / b), min(2.0, a / b)))()
    found = fe.simulate(model, dict(a=0, b=0), t_end=1).isel(time=1)
    assert (found.a, found.b) == (0.5, 2)


def _halvings(x):
    while x > 1:
        x /= 2
    if x < 0:
        raise ValueError
    return x


@pytest.mark.parametrize(
    "step", [lambda y, x: 1.0 * (_halvings(x) > 0.7), lambda y, x: 1.0 * ((1, 2, 3, 4)[int(x)] > 2)]
)
def test_a_failure_that_is_only_tested_still_fails_its_cell(step):
    model = fe.model(states="y")(step)(x=fe.axis("x", [3, -9]))
    with pytest.warns(RuntimeWarning, match="1 cell"):
        assert_allclose(fe.simulate(model, {"y": 0}, t_end=1).y[:, -1], [1, np.nan])


@pytest.mark.parametrize("fn", [with_math, with_numpy])
def test_every_spelling_gives_what_python_gives(fn):
    starts = np.geomspace(0.01, 50, 40)
    result = fe.simulate(fe.model(states="x")(fn)(y=TWO), {"x": fe.axis("x0", starts)}, t_end=1)
    expected = [[fn(x, y) for x in starts] for y in (1.0, 2.0)]
    assert_allclose(result.x.isel(time=1).transpose("beta0", "x0"), expected, rtol=2e-15)


def test_a_huge_angle_is_right_and_leaves_its_neighbours_alone():
    @fe.model(states=("n", "y"))
    def wave(n, y, x):
        return n + 1, math.sin(x) + 2 * np.cos(x)

    x = np.geomspace(1, 1e300, 300)[np.random.default_rng(0).permutation(300)]
    model, start = wave(x=fe.axis("x", x)), dict(n=0, y=0)
    result = fe.simulate(model, start, t_end=3)
    assert (result.n == result.time).all()
    assert_allclose(result.y[:, -1], np.sin(x) + 2 * np.cos(x), atol=1e-15)
    same_bits(result, fe.simulate(model, start, t_end=3, chunks=7))


def test_giving_up_is_never_caught_by_the_users_except():
    @fe.model(states="x")
    def guarded(x):
        try:
            return math.sin(x)
        except Exception:
            return 7.0

    result = fe.simulate(guarded(), {"x": fe.axis("x0", [1, 1e20])}, t_end=1)
    assert_allclose(result.x[:, -1], np.sin([1, 1e20]), rtol=1e-15)


@pytest.mark.parametrize("guess", [0.0, 1e-200, 0.3, 0.999, 5.0, math.nan])
@pytest.mark.parametrize("steepness", [1, 3, 40])
def test_the_root_is_the_same_from_any_guess(guess, steepness):
    def outflow(x, n):
        return x + 30 * x**n / (0.1**n + x**n)

    expected = brentq(lambda x: outflow(x, steepness) - 1, 0, 1, xtol=1e-300, rtol=1e-15)
    with np.errstate(all="ignore"):  # as in compiled code
        found = balance(outflow)(np.float64(1), 1.0, guess, (steepness,))
    assert_allclose(found, expected, rtol=4e-15)


def test_hard_and_easy_roots_side_by_side():
    """The starts are far from the roots, so that many lanes are finished one at a time."""
    m = fe.axis("m", np.geomspace(1e-8, 10, 30))
    start = ECO_START | {"S": fe.axis("S0", np.geomspace(1e-6, 1e3, 10)), "P": 50}
    own = ecoepi(f=fe.Response(holling, m))
    searched = fe.simulate(own, start, t_end=5)
    closed = fe.simulate(ecoepi(f=fe.Holling2(m)), start, t_end=5)
    assert_allclose(searched.to_array(), closed.to_array(), rtol=1e-11)
    same_bits(searched, fe.simulate(own, start, t_end=5, chunks=7))


def test_an_incidence_that_only_seems_linear_is_still_solved():
    def kinked(X, I, N):
        return I * (X if not 2 < X < 1e6 else 2 + 0.1 * (X - 2))

    def residual(new, S):
        from_S, from_V = (0.9 * kinked(X, 1.0, 0) for X in new)
        return [
            S + 0.5 - from_S - (1.3 + 2 / 3) * new[0] + 0.05 * new[1],
            0.5 - from_V + 2 / 3 * new[0] - 1.35 * new[1],
        ]

    starts = np.linspace(0, 30, 31)
    model = sirvs(beta=0.9, sigma=0.9, incidence=kinked)
    result = fe.simulate(model, SIRVS_START | {"S": fe.axis("S0", starts), "I": 1}, t_end=1)
    expected = [root(residual, [1, 1], args=(S,), tol=1e-14).x for S in starts]
    assert_allclose(np.transpose([result.S[:, 1], result.V[:, 1]]), expected, rtol=1e-13)
