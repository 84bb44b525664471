"""`mean_field` against the same models written without draws."""

import numpy as np
import pytest
from chance_cases import START, town
from numpy.testing import assert_allclose

import fastepi as fe

MU, GAMMA = 1 / 18250, 1 / 13


def test_it_has_the_towns_R0_and_equilibrium():
    model = town(beta=1.25).mean_field()
    S = MU * 1e4 / -np.expm1(-MU)
    R0 = 1.25 * S / 1e4 * -np.expm1(-MU) / MU / -np.expm1(-GAMMA - MU)
    assert_allclose(fe.reproduction_number(model).R0, R0, rtol=1e-9)

    S, I = 600.5, 0.25
    leaving = S * -np.expm1(-1.25 * I / 1e4 - MU)
    after = fe.simulate(model, {"S": S, "I": I}, t_end=1).isel(time=1)
    assert_allclose(after.S, S + MU * 1e4 - leaving, rtol=1e-14)
    infected = leaving * 1.25 * I / (1.25 * I + MU * 1e4)
    assert_allclose(after.I, I * np.exp(-GAMMA - MU) + infected, rtol=1e-14)
    assert "fastepi_seed" not in after.attrs and "town.mean_field" in after.fastepi_spec


def test_counts_are_not_rounded_but_a_clock_is():
    @fe.model(states=("I", "t"), pulses={"cull": lambda I, t: (I // 2, t)})
    def as_released(I, t):
        n = int(I)
        stay = np.random.binomial(n, 0.5) if n > 0 else 0
        return stay + round(np.random.beta(1, 3) * n) + int(t / 2), t + 1

    run = fe.simulate(as_released(cull=fe.At([2])).mean_field(), {"I": 0.8, "t": 0}, t_end=4)
    assert_allclose(run.I, [0.8, 0.6, 0.225, 1.16875, 1.8765625])


def test_arrays_and_delays():
    contacts = np.array([[2.0, 1], [0.5, 3]])
    options = dict(states="I", infected="I", transmission="beta", dims={"I": "age"})

    @fe.model(**options, coords={"age": range(2)}, delays={"past": lambda I: I})
    def renewal(I, past, beta):
        return np.random.negative_binomial(0.3 * (contacts @ past), 0.3 / (0.3 + beta))

    R0 = fe.reproduction_number(renewal(beta=0.4, past=[0.2, 0.8]).mean_field()).R0
    assert_allclose(R0, 0.4 * max(np.linalg.eigvals(contacts)), rtol=1e-9)


@pytest.mark.parametrize(
    ("step", "mean"),
    [
        (lambda I: I + (np.random.random() < 0.1), 0.35),
        (lambda I: I + 10 if np.random.binomial(1, 0.3) else I, 3.25),
        (lambda I: 8.0 if np.random.uniform(1, 3) >= 2.5 and np.random.random() < I else 0.0, 0.5),
        (lambda I: np.exp(np.random.binomial(1, I)), 0.75 + 0.25 * np.e),
        (lambda I: 1.0 if np.random.exponential(2) > I else 0.0, np.exp(-1 / 8)),
        (lambda I: I * (np.random.normal(1, 2) < 1), 0.125),
        (lambda I: max(np.random.normal(I, 0.01), 0), 0.25),
        (lambda I: 0 if I < 1 else np.random.poisson(2 * I), 0.5),
        (lambda I: np.random.binomial(50, I) / 100 if I < 1 else 1.0, 0.125),
    ],
)
def test_an_event_gives_the_mean_of_its_two_arms(step, mean):
    model = fe.model(states="I", infected="I")(step)().mean_field()
    assert_allclose(fe.simulate(model, {"I": 0.25}, t_end=1).I[-1], mean)


def three_ways(I):
    u = np.random.random()
    return 0.0 if u < 0.2 else I if u < 0.7 else 2 * I


@pytest.mark.parametrize(
    "step",
    [
        three_ways,
        lambda I: np.floor(I + np.random.random()),
        lambda I: I + (10 * np.random.random() < 3),
        lambda I: I + (np.random.poisson(I) > 0),
        lambda I: 2 * I if np.random.gamma(2) > 3 else I,
    ],
)
def test_an_event_whose_chance_is_not_known_has_no_mean_field(step):
    with pytest.raises(ValueError, match="no mean field.*tests or rounds"):
        fe.model(states="I")(step)().mean_field()


def test_deterministic_verbs_point_to_it():
    model = town(beta=1.25)
    with pytest.warns(RuntimeWarning, match=r"mean_field\(\)"):
        assert fe.reproduction_number(model).doubt == fe.Doubt.RANDOM
    with pytest.raises(ValueError, match=r"mean_field\(\)"):
        fe.equilibria(model)
    with pytest.warns(UserWarning, match=r"mean_field\(\)"):
        assert fe.attractor(model, START, t_end=200).motion == fe.Motion.UNSETTLED
