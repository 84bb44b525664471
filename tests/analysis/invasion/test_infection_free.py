"""The infection-free state: found in any units, verified, shown, or declined with a reason."""

import numpy as np
import pytest
from cases import same_bits
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi import Doubt, Region

PROVED = (Region.EXTINCTION, Region.PERSISTENCE)


def right(result, truth, precision=1e-5):
    """The truth is within the stated error, and that error is small."""
    assert (abs(result.growth_rate - truth) <= result.growth_error).all(), result.growth_rate.values
    assert (result.growth_error <= precision * (1 + abs(truth))).all()


def declined(reason, model, **options):
    with pytest.warns(RuntimeWarning, match=rf"1 cell\(s\) have the doubt {reason.name}"):
        result = fe.thresholds(model, **options)
    assert np.isnan(result.growth_rate) and result.region == Region.UNDEFINED
    assert result.doubt == reason
    return result


def sirvs(**rates):
    return fe.SIRVS(**dict(Lambda=0, mu=0, p=0, eta=0, alpha=0, gamma=0.1, sigma=0) | rates)


@fe.ode(states=("S", "I1", "I2"), infected="I2", transmission="beta")
def strains(S, I1, I2, beta, share, k, mu):
    force = beta * S
    return mu - mu * S - force * (I1 + share * I2), (force - k) * I1, (share * force - k) * I2


@fe.ode(states=("S", "I", "R"), infected="I", transmission="beta")
def sirs(S, I, R, beta, b):
    new = beta * S * I / (S + I + R)
    return b * (S + I + R) - 0.02 * S - new + 0.1 * R, new - 1.12 * I, I - 0.12 * R


@fe.ode(states=("S", "I"), infected="I", transmission="beta")
def allee(S, I, beta, A, K):
    return S * (S / A - 1) * (1 - S / K) - beta * S * I, (beta * S - 1) * I


def test_a_closed_population_is_taken_from_the_start_given():
    start = {"S": 1.4e9, "I": fe.axis("I0", [10, 100]), "R": 0, "V": 0}
    result = fe.threshold_map(sirvs(beta=0.3 / 1.4e9), start, h=0.01, t_end=200)
    right(result, np.log(1.003 / 1.001) / 0.01)
    assert (result.S_free, result.R_free, result.doubt) == (1.4e9, 0, 0)


def test_a_closed_population_without_a_start_has_no_rate():
    result = declined(Doubt.SEVERAL_ATTRACTORS, sirvs(beta=0.3 / 1.4e9), h=0.01)
    assert np.isnan(result.S_free)


def test_all_the_starts_must_give_one_rate_whatever_the_chunks():
    N = fe.axis("N", [1e3, 1e6])
    start = {"S": N, "I": 1, "R": fe.axis("R0", np.arange(20.0)), "V": 0}
    result = fe.threshold_map(sirvs(beta=0.2 / N**0.9), start, t_end=20, chunks=3)
    right(result, np.log((1 + 0.2 * N**0.1) / 1.1))
    assert np.isnan(result.R_free).all()

    start["S"] = N + (start["R"] == 13)
    with pytest.warns(RuntimeWarning, match=r"2 cell\(s\) have the doubt SEVERAL_ATTRACTORS"):
        result = fe.threshold_map(sirvs(beta=0.2 / N**0.9), start, t_end=20, chunks=3)
    assert np.isnan(result.growth_rate).all()


def test_a_closed_population_with_data():
    t = np.arange(0, 365, 7.0)
    beta = 0.3 * (1 + 0.6 * np.cos(2 * np.pi * t / 365))
    start = {"S": 1e6, "I": 1, "R": 0, "V": 0}
    result = fe.threshold_map(sirvs(beta=fe.Series(t, beta / 1e6)), start, t_end=364)
    truth = np.log((1 + np.interp(np.arange(182, 364), t, beta)) / 1.1).mean()
    assert_allclose(result.growth_rate, truth, rtol=1e-9)


@pytest.mark.slow
def test_the_predators_unit_does_not_matter():
    u = fe.axis("u", [1e-5, 1e-3, 1e9])
    model = fe.GeneralEcoEpi(
        prey=fe.Logistic(0.7, 0.6), predator=fe.Logistic(-0.3, 0), a=1.2 / u, beta=0.9,
        eta=0.1 / u, c=0.1, gamma=0.5 * u, theta=0.9 * u,
    )  # fmt: skip
    result = fe.thresholds(model)
    right(result, 0.45 - 0.1 / 3 - 0.1)
    assert_allclose(result.P_free, u / 3, rtol=1e-9)


@pytest.mark.slow
def test_a_resident_strain_survives_its_first_trough():
    k = fe.axis("k", [52, 122])
    result = fe.thresholds(strains(beta=2 * k, share=0.75, k=k, mu=1 / 70))
    right(result, -k / 4)
    assert_allclose(result.S_free, 0.5, rtol=1e-9)


def test_transmission_may_act_on_the_orbit_and_a_given_zero_stays():
    model = strains(beta=500, share=0.8, k=fe.axis("k", [26.02]), mu=0.02)
    right(fe.thresholds(model), -0.2 * 26.02)
    right(fe.thresholds(model, infection_free={"S": 0.5, "I1": 0}), 400 - 26.02)


def test_standard_incidence_in_a_population_that_shrinks_or_grows():
    result = fe.thresholds(sirs(beta=2, b=fe.axis("b", [0.01, 0.02, 0.04])))
    right(result, 0.88)
    assert_array_equal(result.S_free, [0, np.nan, np.nan])


@pytest.mark.slow
def test_standard_incidence_without_births():
    model = sirvs(mu=0.01, p=0.01, eta=0.01, beta=0.5, sigma=0.05, incidence=fe.Standard())
    nobody_immune = fe.thresholds(model, infection_free={"S": 1, "R": 0, "V": 0})
    right(nobody_immune, np.log((1 + 0.275 / 1.01) / 1.11))
    declined(Doubt.SEVERAL_ATTRACTORS, model)  # the share in R never changes


@pytest.mark.slow
def test_mass_action_in_a_population_without_bound():
    declined(Doubt.UNBOUNDED, sirvs(Lambda=1, beta=0.3))


@pytest.mark.slow
@pytest.mark.parametrize("K", [1e-5, 1, 3e10])
def test_an_allee_threshold_is_seen_in_any_unit(K):
    model = allee(beta=2 / K, A=K / 50, K=K)
    declined(Doubt.SEVERAL_ATTRACTORS, model)
    result = fe.thresholds(model, infection_free={"S": fe.axis("S", [K / 60, K / 50, K / 40])})
    right(result, 2 * result.S_free / K - 1)
    assert_allclose(result.S_free, [0, K / 50, K])  # the middle one repels
    right(fe.thresholds(allee(beta=0, A=K / 50, K=K)), -1)  # both attractors give this


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts",
    [
        dict(predator=fe.Logistic(2, 2), a=0.15, beta=1, gamma=0.1, f=fe.Holling2(0.1)),
        dict(predator=fe.Logistic(-0.3, 0), a=1.4, beta=2, gamma=0.3, f=fe.RatioDependent(1)),
    ],
    ids=["prey alone", "prey and predator"],
)
def test_persistence_is_not_proved_where_the_hosts_can_collapse(parts):
    rates = dict(prey=fe.Logistic(1, 1), eta=0.1, c=0.1, theta=0.5)
    declined(Doubt.SEVERAL_ATTRACTORS, fe.GeneralEcoEpi(**rates | parts))
    inside = fe.thresholds(fe.GeneralEcoEpi(**rates | parts), infection_free={"S": 0.8, "P": 0.1})
    assert inside.region == Region.INVASION

    with pytest.warns(RuntimeWarning, match="SEVERAL_ATTRACTORS"):
        mild = fe.thresholds(fe.GeneralEcoEpi(**rates | parts | {"beta": 0.05}))
    assert np.isnan(mild.growth_rate) and mild.region == Region.EXTINCTION


def test_human_demography_in_days_with_a_fine_step():
    mu, h = 1 / (70 * 365), 0.001
    model = sirvs(Lambda=mu, mu=mu, p=4 * mu, gamma=1 / 7, beta=2)
    right(fe.thresholds(model, h=h), np.log((1 + 0.4 * h) / (1 + h * (mu + 1 / 7))) / h)


def test_an_unstable_step_is_flagged_and_keeps_its_rate():
    @fe.ode(states=("S", "E", "I"), infected=("E", "I"), transmission="beta")
    def seir(S, E, I, beta, mu=1e-3):
        return mu - mu * S - beta * S * I, beta * S * I - (3 + mu) * E, 3 * E - (0.2 + mu) * I

    with pytest.warns(RuntimeWarning, match=r"1 cell\(s\) have the doubt UNSTABLE_STEP"):
        result = fe.thresholds(seir(beta=0.1), h=[0, 0.5, 1])
    assert_array_equal(result.doubt, [0, 0, Doubt.UNSTABLE_STEP])
    z = np.linalg.eigvals([[-3.001, 0.1], [3, -0.201]]).min()
    assert_allclose(result.growth_rate[2], np.log(1 + z + z**2 / 2 + z**3 / 6 + z**4 / 24))


def test_a_random_step_has_no_rate():
    @fe.model(states="I", infected="I")
    def noisy(I):
        return I * np.random.uniform(0.5, 2)

    declined(Doubt.RANDOM, noisy())


@fe.model(states=("S", "I"), infected="I", transmission="beta")
def binomial(S, I, N, beta, beds):
    new = S * (1 - np.exp(-beta * I / N))
    return S + 0.01 * (N - S) - new, new + 0.5 * I - 0.2 * max(I - beds, 0)


def test_a_step_that_loses_a_tiny_infection_to_rounding():
    N = fe.axis("N", [1e-6, 1, 1e12])
    right(fe.thresholds(binomial(N=N, beta=0.7, beds=1e-3 * N)), np.log(1.2))


@pytest.mark.parametrize("flaw", [{"power": 0.97}, {"imports": 1e-3}])
def test_an_infection_that_is_not_linear_when_small(flaw):
    @fe.model(states="I", infected="I")
    def step(I, power=1, imports=0):
        return 0.8 * I**power + imports

    declined(Doubt.NO_LINEAR_GROWTH, step(**flaw))


@pytest.mark.slow
def test_a_lazy_result_carries_its_doubts_and_no_chunk_changes_a_bit():
    model = sirvs(Lambda=fe.axis("Lambda", [0, 1]), mu=fe.axis("mu", [0, 1e-5, 0.1]), beta=0.3)
    lazy = fe.thresholds(model, lazy=True, chunks=1)
    assert lazy.doubt.flag_meanings.split() == [kind.name.lower() for kind in Doubt]
    with pytest.warns(RuntimeWarning, match="SEVERAL_ATTRACTORS.*UNBOUNDED"):
        same_bits(fe.thresholds(model), lazy.compute())
    assert_array_equal(lazy.doubt, [[1, 0, 0], [2, 0, 0]])


@pytest.mark.parametrize("name", ["doubt", "S_free"])
def test_an_axis_with_the_name_of_a_variable_is_refused(name):
    with pytest.raises(ValueError, match=f"the axis '{name}' has the name of a variable"):
        fe.thresholds(sirvs(Lambda=fe.axis(name, [1, 2]), mu=1, beta=3))


def test_an_attractor_that_is_far_stiffer_than_its_starts():
    model = allee(beta=2 / 1e7, A=10, K=1e7)
    declined(Doubt.SEVERAL_ATTRACTORS, model)
    right(fe.thresholds(model, infection_free={"S": 11}), 1)
    just_above = fe.axis("S", np.linspace(1.001, 1.1, 200))  # where a long step would seem to do
    right(fe.thresholds(allee(beta=2 / 37, A=1, K=37), infection_free={"S": just_above}), 1)


def test_a_signed_state_has_negative_starts():
    @fe.ode(states=("T", "I"), infected="I", signed="T")
    def two_climates(T, I):
        return T - T**3, (T - 0.2) * I

    declined(Doubt.SEVERAL_ATTRACTORS, two_climates())


def test_a_state_may_be_a_clock():
    @fe.model(states=("I", "t"), infected="I")
    def weekly(I, t):
        return (1.3 + 0.5 * np.cos(2 * np.pi * t / 7)) * I, t + 1

    right(fe.thresholds(weekly()), np.log(1.3 + 0.5 * np.cos(2 * np.pi * np.arange(7) / 7)).mean())


@pytest.mark.slow
def test_hosts_that_all_but_vanish_each_winter():
    @fe.ode(states=("S", "I"), infected="I")
    def mosquitoes(S, I, r, swing):
        return S * (r + swing - S), (2 * S - 1) * I

    def winter(t, turn):
        return np.sin(2 * np.pi * t / 365 + turn)

    r = fe.axis("r", [-0.01, 0.1])  # the mean of S, if it lives
    swing = fe.Function(winter, fe.axis("turn", [0, np.pi]), period=365)
    right(fe.thresholds(mosquitoes(r=r, swing=swing)), 2 * np.maximum(r, 0) - 1)


@pytest.mark.slow
def test_linear_growth_is_unbounded_from_a_given_start_too():
    start = {"S": 1, "R": 0, "V": 0}
    declined(Doubt.UNBOUNDED, sirvs(Lambda=1, beta=0.3), infection_free=start)
    mu = fe.axis("mu", [1e-9, 1e-10])
    right(fe.thresholds(sirvs(Lambda=1, mu=mu, beta=mu)), np.log(2 / (1.1 + mu)), 1e-3)
