"""Values and derivatives from a function's code, against Python's own and against mpmath's."""

import math
from collections import namedtuple
from functools import partial

import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastepi as fe
from fastepi.compiler.graph import graph
from fastepi.compiler.graph.derivative import differentiated
from fastepi.compiler.trace.reading import rule_of


def evaluated(results, **values):
    """A graph's numbers, by NumPy. It has no code in common with the compiler."""
    found = {}
    with np.errstate(all="ignore"):
        for node in graph.in_sequence(results):
            args = [found[arg] for arg in node.args]
            if node.op in (graph.Op.INPUT, graph.Op.TABLE):
                value = values[node.data]
            elif node.op is graph.Op.KNOWN:
                value = node.data
            elif node.op is graph.Op.HELD:
                value = args[0]
            elif node.op is graph.Op.TAKE:
                value = [np.ravel(args[k])[at] for k, at in node.data.reshape(2, -1).T]
            elif node.op is graph.Op.FOLD:
                value = node.data.reduce(math.prod(args), axis=-1)
            elif node.op is graph.Op.CALL:
                fn, (is_reached, *args) = node.data.fn, args
                call = partial(fn, tuple(args))
                value = call() if is_reached else np.full(node.shape, np.nan)
            else:
                value = node.op(*args)
            found[node] = np.reshape(value, node.shape).astype(float)[()]
    return [found[node] for node in results]


def along(rule, x, v, **others):
    """The value at x, the derivative along v, and whether that is exact."""
    shape = np.shape(x)
    direction = {graph.argument("x", shape): graph.argument("v", shape)}
    derivative = differentiated(rule.results, direction, {})
    value, slope = evaluated([*rule.results, *derivative.tangents], x=x, v=v, **others)
    return value, slope, derivative.is_exact


def one_sided(fn, x, v, step=2.0**-14):
    """Of fourth order."""
    values = [fn(x + k * step * v) for k in range(5)]
    return np.tensordot([-25, 48, -36, 16, -3], values, axes=1) / (12 * step)


TABLE = np.array([0.5, 2.0, 1.25, 3.0])
Pair = namedtuple("Pair", "low high")


def briere(T, low=0.2, high=2.5):
    if T <= low or T >= high:  # noqa: SIM300
        return 0.0
    return T * (T - low) * math.sqrt(high - T)


def ladder(x):
    if x < 0.5:
        y = x * x
    elif x < 1:
        y = math.sin(x)
    else:
        y = 1 / x
    return y


def many_branches(x):
    total = 0
    for k in range(40):
        if x > k / 20 + 0.01 and k != 7:
            total += x**2 / (k + 1)
    return total


def fills_an_array(x):
    y = np.zeros(3)
    for k in range(3):
        if x > k / 2:
            y[k] = x ** (k + 1)
    y *= TABLE[:3]
    return y.sum()


def with_lists(x):
    powers = [x**k for k in range(4)]
    powers.append(np.exp(x))
    return sum([a * b for a, b in zip(powers, (1, 2, 3, 4, 5))]) + max(powers[1], powers[2])  # noqa: B905


def with_a_closure(x):
    def scaled(y, k=2):
        return k * x * y

    pair = Pair(x, 2 * x) if x > 1 else Pair(-x, x)
    return scaled(pair.high) + scaled(pair[0], 3)


def guarded(x):
    if x < 0:
        raise ValueError("negative")
    return math.log1p(x) if 0 < x < 1 else x % 0.4 + x // 0.4


def wait(rate):
    turns = 0
    while rate < 5:
        rate *= 2
        turns += 1
    return turns, rate


@numba.njit("float64(float64)")
def compiled(x):
    return x * math.erf(x)


READABLE = [
    briere,
    ladder,
    many_branches,
    fills_an_array,
    with_lists,
    with_a_closure,
    guarded,
    lambda x: x * TABLE[int(x)] + (1.0, 4.0, 9.0)[int(x) % 3] * x,
    lambda x: (x, 2 * x, x * x)[int(x)],
    lambda x: np.interp(x, TABLE.cumsum() / 3, TABLE),
    lambda x: x * wait(0.3)[1] + compiled(x) + fe.exp(x) - fe.expm1(-x),
    lambda x: abs(x - 1) + min(x, 1, 2 - x) + np.maximum(x, 0.7) + round(x + 0.1) * x,
    lambda x: np.where((x > 0.5) & (x < 2), x, -x) * (not x > 1.5) + (int(x) in (0, 2)) * x,
    lambda x: math.atan2(x, 2) + math.hypot(x, 3) + np.logaddexp(x, -x) + 2.0**x + x**x,
    lambda x: math.tan(x / 3) + math.asin(x / 3) + math.acos(x / 3) + math.atan(x) + np.cbrt(x),
    lambda x: math.sinh(x) + np.cosh(x) + math.asinh(x) + math.acosh(x + 1) + math.atanh(x / 3),
    lambda x: math.log10(x) + np.log2(x) + np.exp2(x) + math.erfc(x) + math.radians(x) + x**-3,
]


@pytest.mark.parametrize("fn", READABLE)
def test_what_modellers_write_has_an_exact_derivative(fn):
    rule = rule_of(lambda x: fn(x))
    for x, v in (0.3, 1.0), (0.7, -1.0), (0.7, 1.0), (1.0, 1.0), (1.7, -0.5), (2.2, 1.0):
        value, slope, is_exact = along(rule, x, v)
        assert is_exact and value == pytest.approx(fn(x), rel=1e-14)
        nearby = x + 1e-11 * v  # on the far side of any jump
        assert slope == pytest.approx(one_sided(fn, nearby, v), rel=1e-7, abs=1e-8)


def halving(x):
    while x > 0.2:
        x = x / 2 + x * x / 100
    return x


def stops_early(x):
    for _ in range(50):
        x = math.cos(x)
        if abs(x - 0.739) < 0.01:
            break
    return x


def changes_a_list_in_one_arm(x):
    values = [x]
    if x > 1:
        values.append(x * x)
    return sum(values)


def rebinds_what_it_captured(x):
    k = x

    def later():
        return k * x

    k = 3 * x
    return later()


@pytest.mark.parametrize(
    "fn", [halving, stops_early, changes_a_list_in_one_arm, rebinds_what_it_captured, math.gamma]
)
def test_what_cannot_be_read_is_differenced_by_itself(fn):
    rule = rule_of(lambda x, p: np.exp(x) * fn(x) + fn(p))
    value, slope, is_exact = along(rule, 1.3, 1.0, p=0.6)
    assert not is_exact and value == pytest.approx(np.exp(1.3) * fn(1.3) + fn(0.6))
    assert slope == pytest.approx(one_sided(lambda x: np.exp(x) * fn(x), 1.3, 1.0), rel=1e-7)
    assert along(rule_of(lambda x, p: x * fn(p)), 1.3, 1.0, p=0.6)[1:] == (fn(0.6), True)


@pytest.mark.parametrize(
    ("fn", "slope"),
    [
        (lambda x, p: 1 - math.exp(-2 * x), 2),
        (lambda x, p: x * math.sqrt(x) + x * (3 + math.sqrt(x)), 3),
        (lambda x, p: x**p / (2 + x**p), 0.5),
        (lambda x, p: (p - 1) * x**0.97, 0),
        (lambda x, p: 5 * x if x > 0 else 0.0, 5),
        (lambda x, p: min(2 * x, 3 * x) + abs(-x) + math.hypot(3 * x, 4 * x), 8),
        (lambda x, p: x**0.97, np.inf),
        (lambda x, p: math.sqrt(x) * math.sqrt(x), np.nan),
        (lambda x, p: x**p / (1 + x ** (p / 2)), 1),
    ],
)
def test_the_slope_at_0_is_one_sided(fn, slope):
    assert_allclose(along(rule_of(fn), 0.0, 1.0, p=1.0)[1], slope)


@pytest.mark.parametrize(
    ("fn", "slope"),
    [
        (lambda x, p: -math.expm1(-3 * x) * x * p / (4 * x), 0.75),
        (lambda x, p: min(0.3 * x, 50) / x * x if x > 0 else 0.0, 0.3),
        (lambda x, p: math.sin(x) / x, np.nan),
        (lambda x, p: x * x / (x * x + (p - 1) * x) * x, np.nan),
        (lambda x, p: math.sqrt(x) * math.sqrt(x) / x * x, 1),
        (lambda x, p: x * x / (p - 1 + x), np.nan),
        (lambda x, p: x * x / (p + x), 0),
        (lambda x, p: math.sqrt(x * (4 * x)), 2),
        (lambda x, p: (2 * x * x) ** (p / 2), 2**0.5),
        (lambda x, p: x * x * (1 + 3 * x / (x * x)), 3),
        (lambda x, p: x * min(2, p / x), 2),
        (lambda x, p: (1 - math.exp(-x * x)) / x, np.nan),
    ],
)
def test_a_quotient_of_known_zeros_gets_its_limit_or_nan(fn, slope):
    x = graph.argument("x")
    derivative = differentiated(rule_of(fn).results, {x: graph.argument("v")}, {x: graph.known(0)})
    assert_allclose(evaluated(derivative.tangents, v=1.0, p=1.0), [slope])


def test_zeros_are_folded_away_and_a_parameter_that_is_0_is_not():
    rule = rule_of(
        lambda S, I, a, b, c: (S * (1 - np.exp(-a * I)) + b * c * S, I / (a + S)),
        {"S": (), "I": ()},
    )
    results = graph.substituted(rule.results, {graph.argument("I"): graph.known(0)})
    assert results[0].reads == {"S", "b", "c"} and results[1].is_all(0)


FORMS = (
    "({} + {})", "({} - {})", "({} * {})", "({} / (1 + {} ** 2))", "exp(-({} - {}) ** 2)",
    "(1 + {} ** 2) ** tanh({})", "log(2 + sin({}) * cos({}))", "sqrt(1 + ({} * {}) ** 2)",
    "max({}, {})", "min({}, {})", "abs({} - {})", "({} if p < x else {})",
)  # fmt: skip
expressions = st.recursive(
    st.sampled_from(["x", "x", "p", "0.5", "2"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=12,
)


@given(text=expressions, x=st.sampled_from([0.0, 0.5, 0.8125, 2.0]), v=st.sampled_from([1, -0.5]))
def test_generated_expressions_against_mpmath(text, x, v):
    """The points include ties, where the derivative is one-sided."""
    source = f"lambda x, p: x + {text}"
    _, slope, is_exact = along(rule_of(eval(source, dict(vars(math)))), x, v, p=0.5)
    with mpmath.workdps(80):
        exact, tiny = eval(source, dict(vars(mpmath))), mpmath.mpf(10) ** -30
        truth = (exact(x + 2 * tiny * v, 0.5) - exact(x + tiny * v, 0.5)) / tiny
    assert is_exact and slope == pytest.approx(float(truth), rel=1e-10, abs=1e-12)


def by_elements(x, C):
    y = np.zeros_like(x)
    y[1:] = x[:-1] * x[1:]
    y[::2] += np.cumsum(x)[::2]
    return y


@pytest.mark.parametrize(
    "fn",
    [
        by_elements,
        lambda x, C: x * (C @ x) / x.sum() + (x @ C) * np.mean(x),
        lambda x, C: 1 - np.prod(1 - C * x, axis=1) + np.prod(x) + np.prod(x[1:]),
        lambda x, C: np.max(C * x, axis=0) + x.min() + np.clip(x, 0.1, 0.6),
        lambda x, C: np.concatenate([x[2:] ** 2, np.roll(x, 1)[:2]]) + np.outer(x, x).sum(axis=0),
        lambda x, C: np.where(x > 0, np.sin(x), 0) + np.sqrt(1 + x) @ C + np.diag(x) @ x,
    ],
)
def test_arrays(fn):
    rng = np.random.default_rng(3)
    x, v, C = np.array([0.0, 0.3, 0.5, 0.9]), rng.uniform(0.5, 1, 4), rng.uniform(0, 1, (4, 4))
    rule = rule_of(fn, None, {"x": (4,), "C": (4, 4)}, {"C": False})
    value, slope, is_exact = along(rule, x, v, C=C)
    assert is_exact
    assert_allclose(value, fn(x, C), rtol=1e-14)
    assert_allclose(slope, one_sided(lambda y: fn(y, C), x, v), rtol=1e-8, atol=1e-9)
