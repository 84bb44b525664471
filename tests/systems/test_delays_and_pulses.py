"""`delays`, `pulses`, `counters` and `signed`, against plain loops and SciPy."""

import warnings

import numpy as np
import pytest
from cases import same_bits
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import fastepi as fe
from fastepi.systems.derived import linearised


@fe.model(states=("t", "seen"), delays={"earlier": lambda t, gain: gain * t})
def clock(t, seen, earlier, dt):
    return t + dt, earlier


@given(tau=st.floats(0, 9), h=st.floats(0.1, 2))
def test_a_lag_is_interpolated_and_its_history_is_the_start(tau, h):
    result = fe.simulate(clock(earlier=fe.Lag(tau), gain=1), {"t": 1, "seen": 0}, h=h, t_end=20 * h)
    assert_allclose(result.seen[1:], np.maximum(result.t[:-1] - tau, 1), rtol=1e-8)


def test_a_past_value_keeps_the_parameters_of_its_own_time():
    model = clock(earlier=[0.25, 0, 0.75], gain=fe.Cycle([1, 10, 100]))
    seen = fe.simulate(model, {"t": 1, "seen": 0}, t_end=4).seen
    assert_array_equal(seen[1:], 0.25 * np.array([1, 20, 300, 4]) + 0.75 * np.array([1, 1, 1, 20]))


def test_a_delay_equation_agrees_with_the_method_of_steps():
    @fe.ode(states="x", delays={"past": lambda x: x})
    def hutchinson(x, past):
        return 1.2 * x * (1 - past)

    solution, x = (lambda t: np.array([0.3])), [0.3]
    for k in range(8):
        piece = solve_ivp(
            lambda t, x, earlier=solution: 1.2 * x * (1 - earlier(t - 1.3)),
            (1.3 * k, 1.3 * (k + 1)), x, "DOP853", dense_output=True, rtol=1e-11, atol=1e-13,
        )  # fmt: skip
        solution, x = piece.sol, piece.y[:, -1]
    model = hutchinson(past=fe.Lag(1.3))  # the second h does not divide it
    result = fe.simulate(model, {"x": 0.3}, h=[0.001, 0.00104 / 1.0001], t_end=10.4, save_at=[10.4])
    assert_allclose(result.x, x[0], rtol=1e-5)


@fe.model(states="word", pulses={"a": lambda word: 3 * word + 1, "b": lambda word: 3 * word + 2})
def diary(word):
    """Its digits in base 3 are the pulses that have acted, in order."""
    return word


def spelled(words):
    return [np.base_repr(int(word), 3).strip("0") for word in np.ravel(words)]


@pytest.mark.parametrize(
    ("a", "b", "options", "expected"),
    [
        (fe.Every(2), fe.At([]), dict(t_end=4), ["", "", "1", "1", "11"]),
        (fe.Every(2, 0.5), fe.At([1]), dict(t_end=3), ["", "12", "12", "121"]),
        (fe.At([0.7]), fe.At([0.2, 0.9]), dict(t_end=1), ["", "212"]),
        (fe.At([0.1 * 3]), fe.At([0.3]), dict(t_end=0.4, h=0.1), ["", "", "", "12", "12"]),
        (fe.Every(0.4), fe.Every(1, -0.5), dict(t_end=2), ["", "121", "1211211"]),
        (fe.Every(3, 100), fe.At([-5, -4]), dict(t0=-5, t_end=-2), ["2", "22", "22", "221"]),
        (fe.Every(1), fe.At([2020.5]), dict(t0=2020, t_end=2021, h=0.5), ["", "2", "21"]),
    ],
)
def test_when_and_in_what_order_pulses_act(a, b, options, expected):
    assert spelled(fe.simulate(diary(a=a, b=b), {"word": 0}, **options).word) == expected


def test_the_time_of_a_pulse_may_be_swept():
    model = diary(a=fe.At([0.5, fe.axis("when", [0.1, 0.4, 0.9, 3])]), b=fe.At([0.3, 0.7]))
    result = fe.simulate(model, {"word": 0}, t_end=1, save_at=[1])
    assert spelled(result.word) == ["1212", "2112", "2121", "212"]


@fe.model(states="n", pulses={"tick": lambda n, size: n + size})
def ticks(n):
    return n


@given(h=st.floats(0.01, 3), period=st.floats(0.2, 5), offset=st.floats(-9, 9))
def test_every_pulse_acts_exactly_once(h, period, offset):
    result = fe.simulate(ticks(tick=fe.Every(period, offset), size=1), {"n": 0}, h=h, t_end=500 * h)
    fired = np.floor((result.time + 1e-9 * h - offset) / period)
    assert_array_equal(result.n, fired - fired[0])


def test_a_pulse_reads_its_parameters_at_its_boundary():
    model = ticks(tick=fe.Every(2), size=fe.Cycle([1, 0, 10, 0, 100, 0]))
    assert_array_equal(fe.simulate(model, {"n": 0}, t_end=6, save_every=2).n, [0, 10, 110, 111])


def test_a_pulse_loses_nobody_who_is_on_the_way_through_a_delay():
    @fe.ode(
        states=("S", "E"),
        delays={"ripe": lambda S: S},
        pulses={"campaign": lambda S, E: (S / 2, E)},
    )
    def flow(S, E, ripe):
        return 0.1 * (1 - S), S - ripe

    model = flow(ripe=fe.Lag(fe.axis("tau", [2, 2.3])), campaign=fe.Every(10))
    E = fe.simulate(model, {"S": 1, "E": 0}, h=[0.5, 0.25], t_end=1005, save_at=[1005]).E[..., 0]
    # E has gained the integral of S - 1 over the last tau, and between pulses S is exponential.
    gap = 0.5 / (1 - np.exp(-1) / 2)
    exact = -10 * gap * (np.exp(-0.1 * (5 - E.tau)) - np.exp(-0.5))
    error = abs(E - exact)
    assert (error.sel(h=0.5) < 0.1).all()  # across the jumps it would be about 10
    assert_allclose(error.sel(h=0.5) / error.sel(h=0.25), 4, rtol=0.05)


def step(S, I, cases, ripe, born, beta, C, dt):
    new = dt * beta * S * (C @ I)
    return S + dt * (born - 0.3 * S * S.sum()) - new, I + dt * (ripe - 0.4 * I), cases + new.sum()


def infections(S, I, beta, C):
    return 0.9 * beta * S * (C @ I)


def campaign(S, I, cases, p):
    return (1 - p) * S, I, cases


everything = fe.model(
    states=("S", "I", "cases"), infected="I", transmission="beta", counters="cases",
    dims={"S": "age", "I": "age", "p": "age", "C": ("age", "contact")},
    delays={"ripe": infections, "born": lambda S: 0.2 * S.sum()},
    pulses={"campaign": campaign, "new_year": lambda S, I: (S, I, 0)},
)(step)  # fmt: skip
C, P = np.array([[1, 0.3], [0.2, 0.6]]), np.array([0.06, 0.02])


def all_at_once(beta, lag=1.2, every=3):
    timings = dict(ripe=fe.Lag(lag), born=[0, 0.5, 0.5], campaign=fe.Every(every, 1))
    return everything(beta=fe.Seasonal(beta, 0.3, 6), C=C, p=P, new_year=fe.Every(12), **timings)


def by_loop(beta0, lag, every, steps, h=0.5):
    S, I, cases = np.array([0.5, 0.3]), np.array([0.01, 0.0]), 0
    ripening, births = [], []
    whole, part = int(lag // h), lag / h % 1
    for n in range(steps):
        beta = beta0 * (1 + 0.3 * np.cos(2 * np.pi * n * h / 6))
        ripening = [infections(S, I, beta, C)] * (1 if n else 99) + ripening
        births = [0.2 * S.sum()] * (1 if n else 99) + births
        ripe = (1 - part) * ripening[whole] + part * ripening[whole + 1]
        S, I, cases = step(S, I, cases, ripe, (births[1] + births[2]) / 2, beta, C, h)
        for _ in range(int(((n + 1) * h - 1) // every - (n * h - 1) // every)):
            S, I, cases = campaign(S, I, cases, P)
        cases = 0 if (n + 1) * h % 12 == 0 else cases
    return [*S, *I, cases]


START = {"S": [0.5, 0.3], "I": [0.01, 0]}


@pytest.mark.slow
@pytest.mark.parametrize("lags", [[1.2], np.linspace(0.1, 4, 12)], ids=["table", "own clocks"])
def test_all_options_at_once_against_a_plain_loop(lags):
    axes = fe.axis("beta", [1, 2]), fe.axis("lag", lags), fe.axis("every", [3, 0.375])
    result = fe.simulate(all_at_once(*axes), START, h=0.5, t_end=100, save_every=50)
    same_bits(
        result, fe.simulate(all_at_once(*axes), START, h=0.5, t_end=100, save_every=50, chunks=3)
    )
    for index in np.ndindex(2, len(lags), 2):
        cell = result.isel(dict(zip(["beta", "lag", "every"], index, strict=True))).isel(time=-1)
        expected = by_loop(float(cell.beta), float(cell.lag), float(cell.every), 200)
        assert_allclose([*cell.S, *cell.I, cell.cases], expected, rtol=1e-10)


def test_skipping_cycles_changes_no_bit(monkeypatch):
    model = all_at_once(fe.axis("beta", np.linspace(0.1, 3, 24)))
    options = dict(h=0.5, t_end=30_005, save_at=[9000, 30_005])
    leaping = fe.simulate(model, START, **options)
    monkeypatch.setattr("fastepi.analysis.runs.stepping._WORTH_LEAPING", np.inf)
    same_bits(leaping, fe.simulate(model, START, **options))


def test_a_delay_keeps_only_the_rings_that_a_small_infection_needs():
    """The delayed infection is 0 on the orbit, and the delayed hosts have no tangent."""
    equations = all_at_once(1)._equations().equations
    assert linearised(equations, "map").rings == (True, True, False)


def counting(rule, **options):
    return fe.ode(states=("I", "cases"), infected="I", counters="cases", **options)(rule)


def test_the_analyses_leave_counters_out():
    model = counting(lambda I, cases, r: (r * I * (1 - I), r * I - 0.01 * cases))(r=0.5)
    assert_allclose(fe.thresholds(model).growth_rate, 0.5, rtol=1e-7)
    result = fe.attractor(model, {"I": 0.1, "cases": 7}, h=0.1, t_end=200)
    assert result.period == 1 and "cases" not in result


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: counting(lambda I, cases: (I if cases < 1e9 else 0, I))(), "but I in .* depends"),
        (
            lambda: counting(lambda I, cases: (I, I), pulses={"p": lambda cases: (cases, 0)})(
                p=fe.Every(1)
            ),
            "counters has 'cases'",
        ),
        (
            lambda: counting(lambda I, cases, d: (d, I), delays={"d": lambda cases: cases})(d=[1]),
            "the delay 'd' depends",
        ),
        (
            lambda: counting(lambda I, cases: (I * cases, 0), dims={"I": "a"}, coords={"a": [0]})(),
            "counters has 'cases'",
        ),
        (lambda: fe.Lag(-1), "tau is -1"),
        (lambda: fe.Every(0), "period is 0"),
        (lambda: fe.At([1, 1]), "each time once"),
        (lambda: clock(earlier=3, gain=1), r"earlier is 3; give fe.Lag"),
        (lambda: clock(earlier=[0.5], gain=1), "weights in earlier sum to 0.5"),
        (lambda: clock(earlier=[1]), "missing the parameter 'gain'"),
        (lambda: ticks(tick=2, size=1), "tick is 2; .*fe.Every"),
        (lambda: fe.model(states="x", delays={"d": lambda x: x})(lambda x: x), "no argument 'd'"),
        (lambda: fe.model(states="x", pulses={"x": lambda x: x})(lambda x: x), "rename the pulse"),
        (
            lambda: fe.simulate(ticks(tick=fe.Every(0.01), size=1), {"n": 0}, t_end=1),
            "pulses that can fall in one step",
        ),
        (
            lambda: fe.simulate(clock(earlier=fe.Lag(1e7), gain=1), dict(t=0, seen=0), t_end=1),
            "earlier reaches back 10,000,000 steps",
        ),
    ],
)
def test_refused(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_a_percentage_for_an_amplitude_is_pointed_out():
    with pytest.warns(UserWarning, match="beta is the transmission.*amplitude of 25"):
        fe.ode(states="I", transmission="beta")(lambda I, beta: I)(beta=fe.Seasonal(1, 25, 365))


def test_a_negative_state_is_counted_unless_it_is_signed():
    def rule(T, I):
        return T - 1, I

    start = {"T": fe.axis("T0", [-1, 1, 9]), "I": 1}
    with pytest.warns(RuntimeWarning, match=r"in 1 cell\(s\) .* negative.*signed="):
        fe.simulate(fe.model(states=("T", "I"), infected="I")(rule)(), start, t_end=3)
    with warnings.catch_warnings(action="error"):
        fe.simulate(fe.model(states=("T", "I"), infected="I", signed="T")(rule)(), start, t_end=3)


def test_very_many_pulses_act_as_few_do():
    """They are too many to compute in every step, so a step that has one is taken again."""
    jumps = {f"round{k}": lambda x, k: k * x + 1 for k in range(8)}
    times = {name: fe.Every(3, offset=k / 8) for k, name in enumerate(jumps)}
    k = fe.axis("k", np.linspace(0.5, 1, 300))
    model = fe.model(states="x", pulses=jumps)(lambda x: x + 2)(k=k, **times)
    x = [np.zeros(300)]
    for step in range(1, 8):
        x.append(x[-1] + 2)
        for _ in range({0: 1, 1: 7, 2: 0}[step % 3]):
            x[-1] = k.values * x[-1] + 1
    assert_allclose(fe.simulate(model, {"x": 0}, t_end=7).x, np.transpose(x), rtol=1e-12)
