"""Vector fields, schemes, the limit h = 0 and consistency."""

import numpy as np
import pytest
from cases import (
    DELAY_START,
    ECO_START,
    SIRVS_START,
    SYSTEMS,
    continuous_delay,
    delayed,
    ecoepi,
    sirvs,
    state_at,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import fastepi as fe

pytestmark = pytest.mark.slow


def ecoepi_field(t, x):
    S, I, P = x
    w = 1 + 0.7 * np.cos(np.pi * t / 5)
    return (
        0.3 - 0.1 * S - 0.4 * S * P - 2.2 * w * S * I,
        2.2 * w * S * I - 0.3 * w * P * I - 0.18 * I,
        (0.3 - 0.2 * P) * P + 0.04 * S * P + 0.27 * w * P * I,
    )


@pytest.mark.parametrize(("scheme", "order"), [("rk4", 4), ("euler", 1), ("map", 1)])
def test_order_against_scipy(scheme, order):
    exact = solve_ivp(ecoepi_field, (0, 8), [1.5, 0.1, 0.2], "DOP853", rtol=1e-13, atol=1e-14).y[
        :, -1
    ]
    errors = [
        abs(state_at(ecoepi(), ECO_START, 8, h=h, scheme=scheme) - exact).max()
        for h in (0.04, 0.02)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("name", ["sirvs", "delayed", "plankton"])
def test_each_map_tends_to_its_vector_field(name):
    build, start = SYSTEMS[name]
    coarse, fine = (state_at(build(0.9), start, 4, h=h) for h in (0.002, 0.001))
    assert_allclose(
        2 * fine - coarse, state_at(build(0.9), start, 4, h=0.004, scheme="rk4"), atol=2e-5
    )


@pytest.mark.parametrize(
    ("model", "start", "order"),
    [(continuous_delay(), DELAY_START, 2), (sirvs(beta=fe.Cycle([1, 3, 0.5])), SIRVS_START, 4)],
    ids=["with a delay", "across jumps"],
)
def test_order_of_rk4(model, start, order):
    a, b, c = (state_at(model, start, 6, h=h, scheme="rk4") for h in (0.05, 0.025, 0.0125))
    assert np.log2(abs(a - b).max() / abs(b - c).max()) == pytest.approx(order, abs=0.2)


def test_eulers_negative_states_are_reported_and_kept():
    with pytest.warns(RuntimeWarning, match=r"in 1 cell\(s\) scheme='euler' made a state negative"):
        result = fe.simulate(
            sirvs(), SIRVS_START, h=fe.axis("h", [0.1, 2]), t_end=2, scheme="euler"
        )
    assert_array_equal(result.negative, [0, 1])
    assert_allclose(result.S.sel(h=2, time=2), 1 + 2 * (0.5 - 0.117 - (0.3 + 2 / 3) + 0.025))


@fe.ode(states=("S", "E", "I"), infected=("E", "I"), transmission="beta")
def seir(S, E, I, mu, beta, sigma, gamma):
    return mu - mu * S - beta * S * I, beta * S * I - (mu + sigma) * E, sigma * E - (mu + gamma) * I


def test_a_stiff_ode_has_the_growth_of_its_linearisation():
    result = fe.thresholds(seir(mu=0.5, beta=400, sigma=36, gamma=73))
    truth = np.linalg.eigvals([[-36.5, 400], [36, -73.5]]).max()
    assert abs(result.growth_rate - truth) <= result.growth_error < 1e-7


def test_an_ode_takes_every_verb():
    model, start = seir(mu=0.5, beta=4, sigma=2, gamma=1), dict(S=1, E=0, I=0.01)
    result = fe.threshold_map(model, start, h=[0, 0.05], t_end=200)
    assert (result.outcome == fe.Outcome.PERSISTENT).all()
    assert_allclose(fe.reproduction_number(model).R0, 4 * 2 / (2.5 * 1.5), rtol=1e-7)
    assert fe.consistency(model, h=[0.1, 0.2]).h_safe == 0.2


def test_the_limit_with_data_and_with_jumps():
    cycle = fe.Cycle([0.2, 1.9, 0.6], dt=0.7)
    result = fe.thresholds(sirvs(beta=cycle, sigma=cycle), h=0)
    assert abs(result.growth_rate - 0.85) <= result.growth_error < 1e-7
    ramp = fe.Series([0, 200], [0, 1.2])
    result = fe.thresholds(sirvs(beta=ramp, sigma=ramp), h=0, t_end=200)
    assert_allclose(result.growth_rate, 0.85, atol=1e-7)


def test_consistency_has_no_bound_outside_theorem_9():
    for model in (ecoepi(), sirvs(beta=fe.Cycle([1, 2])), sirvs(mu=fe.Seasonal(0.3, 0.1, 4))):
        assert np.isnan(fe.consistency(model, h=[0.5, 1]).h_max)
    result = fe.consistency(ecoepi(fe.axis("beta0", [1.5, 1.62, 2])), h=[0.1, 1, 10])
    assert_array_equal(result.agrees, [[1, 1, 0], [1, 0, 1], [1, 1, 1]])
    assert_array_equal(result.h_safe, [1, 0.1, 10])
    assert np.isnan(fe.consistency(ecoepi(1.62), h=[1, 2]).h_safe)


def test_a_list_of_weights_has_no_continuous_limit():
    for call in (lambda: fe.thresholds(delayed(), h=0), lambda: fe.consistency(delayed(), h=1)):
        with pytest.raises(ValueError, match="fe.Delay"):
            call()
    with pytest.warns(UserWarning, match="length in time changes"):
        fe.simulate(delayed(), DELAY_START, h=[0.5, 1], t_end=2)


def test_a_limit_cycle_has_a_growth_rate_but_gives_no_bound():
    prey, predator = fe.Logistic(1, 0.25), fe.Logistic(-0.3, 0)
    rates = dict(a=1, gamma=0.6, beta=0.5, eta=0.2, c=0.1, theta=0.5)
    result = fe.thresholds(
        fe.GeneralEcoEpi(prey=prey, predator=predator, f=fe.Holling2(1), **rates)
    )

    def field(t, x):
        S, P, _ = x
        eaten = S / (1 + S) * P
        return (1 - 0.25 * S) * S - eaten, 0.6 * eaten - 0.3 * P, 0.5 * S - 0.2 * P - 0.1

    def crossing(t, x):
        return x[0] - 1

    run = solve_ivp(field, (0, 600), [1.5, 1, 0], "DOP853", events=crossing, rtol=1e-12, atol=1e-12)
    t, log = run.t_events[0], run.y_events[0][:, 2]
    assert_allclose(result.growth_rate, (log[-1] - log[-3]) / (t[-1] - t[-3]), atol=1e-7)
    assert np.isnan(result.R_lower) and result.region == fe.Region.INVASION
