"""R0 against next-generation matrices, and what becomes of a wrong `infected` or `transmission`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import fastepi as fe
from fastepi import Doubt


def ross(x, y, a, m, death=0.0):
    return m * a * 0.5 * y * (1 - x) - 0.05 * x, a * 0.4 * x * (1 - y) - (0.1 + death * a) * y


def malaria(transmission):
    return fe.ode(states=("x", "y"), infected=("x", "y"), transmission=transmission)(ross)


def test_the_choice_of_transmission_is_the_choice_of_convention():
    host_to_host = 2 * 0.3**2 * 0.5 * 0.4 / (0.05 * 0.1)
    assert_allclose(fe.reproduction_number(malaria("m")(a=0.3, m=2)).R0, host_to_host)
    assert_allclose(fe.reproduction_number(malaria("a")(a=0.3, m=2)).R0, host_to_host**0.5)


def test_a_parameter_that_also_scales_a_loss_gives_no_R0():
    with pytest.warns(RuntimeWarning, match=r"1 cell\(s\) have the doubt TRANSMISSION_IS_LOSS"):
        result = fe.reproduction_number(malaria("a")(a=0.3, m=2, death=fe.axis("death", [0, 0.1])))
    assert_array_equal(np.isnan(result.R0), [False, True])
    assert_array_equal(result.doubt, [0, Doubt.TRANSMISSION_IS_LOSS])
    assert result.doubt.dtype == result.doubt.flag_masks.dtype == np.int16


def test_a_map_that_infects_the_next_susceptibles_keeps_its_orbit():
    @fe.model(states=("S", "J", "I"), infected="I", transmission="beta")
    def strains(S, J, I, beta):
        S = (S + 0.1) / (1.1 + beta * (J + I))
        return S, J * (1 + beta * S) / 1.5, I * (1 + beta * S) / 1.25

    assert_allclose(fe.reproduction_number(strains(beta=3)).R0, 2)  # J holds beta S at 0.5


@pytest.mark.slow
def test_transmission_inside_a_delay_and_in_each_group():
    @fe.ode(
        states=("S", "E", "I"),
        infected=("E", "I"),
        transmission="beta",
        dims={"S": "age", "E": "age", "I": "age", "beta": "age", "C": ("age", "other")},
        delays={"onset": lambda S, I, beta, C: beta * S * (C @ I)},
    )
    def latent(S, E, I, onset, beta, C):
        cases = beta * S * (C @ I)
        return 1 - 0.5 * S - cases, cases - onset, onset - 0.7 * I

    beta, C = np.array([0.1, 0.4]), np.array([[2, 1], [0.5, 0.2]])
    with pytest.warns(UserWarning, match="infected has E"):
        result = fe.reproduction_number(latent(beta=beta, C=C, onset=fe.Lag(2)), h=0.25)
    assert_allclose(result.R0, np.linalg.eigvals(2 * beta[:, None] * C / 0.7).max(), rtol=1e-8)


@fe.ode(states=("S", "I", "R", "D"), infected=("I", "R", "D"), transmission="beta")
def reinfection(S, I, R, D, beta):
    return -beta * S * I, beta * (S + 0.2 * R) * I - I, 0.9 * I - 0.2 * beta * R * I, 0.1 * I


def test_states_that_infect_nobody_are_left_out_of_the_infected_total():
    start = {"S": 1, "I": 0.01, "R": 0, "D": 0}
    with pytest.warns(UserWarning, match="infected has R, D"):
        result = fe.threshold_map(reinfection(beta=0.5), start, h=0.1, t_end=200)
    assert_allclose(result.growth_rate, -0.5, rtol=1e-6)
    assert result.I_peak == 0.01 and result.outcome == fe.Outcome.EXTINCT


def test_a_strain_that_only_arises_by_mutation_still_counts():
    @fe.ode(states=("I", "J"), infected=("I", "J"))
    def mutating(I, J):
        return (0.5 * (1 - I - J) - 1) * I, (2 * (1 - I - J) - 1) * J + 0.01 * I

    assert_allclose(fe.thresholds(mutating()).growth_rate, 1)


@fe.ode(states=("S", "I", "R"), infected="I", transmission="beta")
def relapsing(S, I, R, beta, relapse):
    return 0.1 - 0.1 * S - beta * S * I, (beta * S - 1) * I + relapse * R, 0.9 * I - 0.1 * R


def test_a_path_back_is_an_error_only_where_it_is_open():
    assert_allclose(fe.reproduction_number(relapsing(beta=2, relapse=0)).R0, 2)
    for relapse in fe.axis("relapse", [0, 0.01]), fe.Cycle([0, 0, 0.01], dt=50):
        with pytest.raises(ValueError, match="passes through R and back; add 'R' to infected"):
            fe.thresholds(relapsing(beta=2, relapse=relapse))


def test_a_tally_has_no_disease_free_value_and_hides_no_other():
    @fe.ode(states=("S", "I", "born"), infected="I", transmission="beta")
    def counting(S, I, born, beta):
        return 2 - S - beta * S * I, (beta * S - 1) * I, 2.0

    result = fe.reproduction_number(counting(beta=3))
    assert_allclose([result.R0, result.S_free, result.born_free, result.doubt], [6, 2, np.nan, 0])


def test_an_infection_that_waits_in_its_delay_is_not_lost():
    @fe.model(states="I", infected="I", transmission="R", delays={"earlier": lambda I: I})
    def renewal(I, earlier, R):
        return R * earlier

    result = fe.thresholds(renewal(R=fe.Cycle([3, 0]), earlier=[0, 1]))
    assert abs(result.growth_rate - np.log(3) / 2) <= result.growth_error < 1e-9


def implicit(force):
    """The x with x = force * exp(-x), by a loop whose length depends on the force."""
    x, before = force, -1.0
    while abs(x - before) > 1e-15 * abs(x):
        x, before = x - (x - force * np.exp(-x)) / (1 + force * np.exp(-x)), x
    return x


def test_code_that_cannot_be_read_is_differenced_with_a_warning():
    @fe.model(states=("S", "I"), infected="I", transmission="beta")
    def step(S, I, beta, N, power):
        cases = S * implicit(beta * (I / N) ** power)
        return S + 0.1 * (N - S) - cases, 0.5 * I + cases

    model = step(beta=0.8, N=fe.axis("N", [1e-4, 1e9]), power=1)
    with pytest.warns(UserWarning, match="differences are taken there"):
        result = fe.thresholds(model)
    assert (abs(result.growth_rate - np.log(1.3)) <= result.growth_error).all()
    assert (result.growth_error < 1e-5).all()

    @fe.model(states="I", infected="I")
    def steep(I):
        return implicit(I) ** 0.97 if I > 0 else 0.0

    with pytest.warns((UserWarning, RuntimeWarning)):
        assert fe.thresholds(steep()).doubt == Doubt.NO_LINEAR_GROWTH


@pytest.mark.slow
def test_an_implicit_step_is_differentiated_through_its_equations():
    def curved(X, I, N):
        return X * I / (1 + X + I)

    rates = dict(Lambda=0.5, mu=0.3, p=0.6, eta=0.05, alpha=0.05, gamma=0.3, beta=4, sigma=1)
    model = fe.SIRVS(**rates, incidence=curved)
    S = brentq(lambda S: 0.5 - 0.9 * S + 0.05 * 0.6 * S / 0.35, 0, 5, xtol=1e-15)
    V = 0.6 * S / 0.35
    assert_allclose(fe.reproduction_number(model).R0, (4 * S / (1 + S) + V / (1 + V)) / 0.65, 1e-10)

    def step(x):
        run = fe.simulate(model, dict(zip("SIRV", x, strict=True)), t_end=1)
        return np.array([run[name][-1] for name in "SIRV"])

    found = fe.attractor(model, dict(S=1, I=0.1, R=0, V=0), t_end=400)
    x = np.array([found[name][-1] for name in "SIRV"])
    jacobian = [(step(x + d) - step(x - d)) / 2e-5 for d in 1e-5 * np.eye(4)]
    assert_allclose(found.floquet, np.abs(np.linalg.eigvals(jacobian)).max(), rtol=1e-7)
