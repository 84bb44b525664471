"""Generated models: a sweep, the spelling of a term and the units change no answer."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fastepi as fe

pytestmark = pytest.mark.slow

# Each is a list of equal expressions. Each model compiles, so the examples are few.
BIRTHS = [
    ["0.5 - 0.5 * S", "(1 - S) / 2"],
    ["S * (1 - S)", "S - S**2", "-S * (S - 1) if S != 0 else 0.0"],
    ["2 * S / (1 + S) - S", "S * (2 / (S + 1) - 1)"],
]
CULLS = [
    ["q * S", "S / (1 / q) if q > 0 else 0.0"],
    ["q * closed * S", "q * S if closed > 0.5 else 0.0"],
    ["max(0, (q - 0.05) * (0.25 - q)) * 20 * S", "20 * S * (0.01 - min((q - 0.15) ** 2, 0.01))"],
]
FORCES = [
    ["1 - exp(-beta * I)", "-expm1(-beta * I)", "1 - exp(-beta) ** I"],
    ["beta * I / (1 + I)", "beta * (1 - 1 / (1 + I))", "beta * I / (1 + I) if I > 0 else 0.0"],
    ["beta * min(I, 0.5)", "beta * (I + 0.5 - abs(I - 0.5)) / 2"],
    ["beta * (1 - closed) * log(1 + I)", "0.0 if closed else beta * log1p(I)"],
]
SOURCE = """
def rule(s, e, i, b, q, closed, uS, uE, uI, k):
    S, E, I, beta = s / uS, e / uE, i / uI, b
    cases = S * ({force})
    dS, dE, dI = ({births}) - ({cull}) - cases, cases - 0.5 * E, 0.5 * E - 0.4 * I
    return {results}
"""
RESULTS = {
    fe.ode: "k * uS * dS, k * uE * dE, k * uI * dI",
    fe.model: "s + 0.5 * uS * dS, e + 0.5 * uE * dE, i + 0.5 * uI * dI",
}
kinds = st.tuples(*map(st.sampled_from, (list(RESULTS), BIRTHS, CULLS, FORCES)))
few = settings(max_examples=4)


def answers(kind, spelling=0, b=1.5, q=0.1, k=1.0, sizes=(1.0, 1.0, 1.0)):
    """With time in units of 1 / k. The rates are given in units of 1."""
    decorator, *terms = kind
    births, cull, force = (forms[spelling % len(forms)] for forms in terms)
    scope = dict(vars(math))
    exec(SOURCE.format(births=births, cull=cull, force=force, results=RESULTS[decorator]), scope)
    system = decorator(states=("s", "e", "i"), infected=("e", "i"), transmission="b")(scope["rule"])
    units = dict(zip(("uS", "uE", "uI"), sizes, strict=True))
    model = system(b=b, q=q, closed=fe.Cycle([0, 0, 1], dt=1 / k), k=k, **units)
    h = 1 / k if decorator is fe.model else 0
    found = fe.thresholds(model, h=h)
    assert not found.doubt.any()
    scaled = {name: found[name] / k for name in ("growth_rate", "growth_error")}
    R0 = fe.reproduction_number(model, h=h).R0
    return found.assign(**scaled, s_free=found.s_free / sizes[0], R0=R0)


def same(a, b):
    assert abs(a.growth_rate - b.growth_rate) <= a.growth_error + b.growth_error < 1e-7
    assert a.region == b.region
    assert_allclose([a.R0, a.s_free], [b.R0, b.s_free], rtol=1e-6)


@few
@given(kind=kinds, q=st.floats(0.06, 0.24))
def test_a_cell_in_a_sweep_equals_that_cell_alone(kind, q):
    swept = answers(kind, b=fe.axis("b", [0, 0.3, 1.5]), q=fe.axis("q", [0, q, 0.3]))
    for cell in dict(b=1.5, q=q), dict(b=0.3, q=0), dict(b=0, q=0.3):
        same(swept.sel(cell), answers(kind, **cell))


@few
@given(kind=kinds, spelling=st.sampled_from([1, 2]))
def test_an_equal_expression_gives_the_same_answer(kind, spelling):
    same(answers(kind), answers(kind, spelling))


powers = st.floats(-6, 9).map(lambda exponent: 10**exponent)


@few
@given(kind=kinds, k=st.floats(-3, 3), sizes=st.tuples(powers, powers, powers))
def test_units_change_no_answer(kind, k, sizes):
    same(answers(kind), answers(kind, k=10**k, sizes=sizes))
