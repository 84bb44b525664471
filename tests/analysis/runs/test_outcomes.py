"""What a run shows, and the traps: a deep trough, a slow decay, an underflow."""

import numpy as np
import pytest
from cases import ECO_START, SYSTEMS, ecoepi, sirvs
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi import Outcome, Region


@pytest.mark.parametrize("name", SYSTEMS)
def test_no_outcome_contradicts_a_theorem_or_growth(name):
    build, start = SYSTEMS[name]
    beta, h = fe.axis("beta0", np.linspace(0.05, 3, 60)), fe.axis("h", np.linspace(0.1, 1, 10))
    start = start | {"I": fe.axis("I0", [0.001, 0.1, 0.6])}
    result = fe.threshold_map(build(beta), start, h=h, t_end=2000)
    assert not ((result.region == Region.EXTINCTION) & (result.outcome == Outcome.PERSISTENT)).any()
    assert not ((result.growth_rate > 0) & (result.outcome == Outcome.EXTINCT)).any()
    assert (result.outcome >= Outcome.UNRESOLVED).mean() < 0.03


@pytest.mark.parametrize("t_end", [10, 50, 200])
def test_short_runs_do_not_guess(t_end):
    result = fe.threshold_map(
        ecoepi(fe.axis("beta0", np.linspace(0.05, 3, 100))), ECO_START, t_end=t_end
    )
    assert not result.bistable.any()
    assert (result.outcome == Outcome.UNRESOLVED).any()


def test_statistics_are_those_of_the_trajectory():
    model, h = ecoepi(fe.axis("beta0", [1, 2.2])), 0.3
    result = fe.threshold_map(model, ECO_START, h=h, t_end=6000)  # long enough to leap
    I = fe.simulate(model, ECO_START, h=h, t_end=6000).I
    tail = I.sel(time=slice(3000, None))
    assert_array_equal([result.I_min, result.I_max], [tail.min("time"), tail.max("time")])
    assert_array_equal(result.I_peak, I.max("time"))
    assert_allclose(result.I_mean, tail.mean("time"), rtol=1e-12)


@pytest.mark.parametrize("steps", [1, 2, 3, 4, 5, 8])
def test_statistics_of_the_shortest_runs(steps):
    model = ecoepi(fe.axis("beta0", [0.1, 9]))
    result = fe.threshold_map(model, ECO_START, t_end=steps)
    I = fe.simulate(model, ECO_START, t_end=steps).I
    tail = I.sel(time=slice(steps / 2, None))
    measured = result[["I_min", "I_max", "I_mean", "I_peak"]].to_array()
    expected = [tail.min("time"), tail.max("time"), tail.mean("time"), I.max("time")]
    assert_allclose(measured, expected, rtol=1e-14)
    assert (result.outcome == Outcome.UNRESOLVED).all()


def test_no_infection_at_the_start_is_extinct():
    assert fe.threshold_map(ecoepi(), ECO_START | {"I": 0}, t_end=100).outcome == Outcome.EXTINCT


def test_a_slow_decay_is_unresolved_until_it_shows():
    model = ecoepi(1.6400022066 - 1e-3)
    outcomes = [fe.threshold_map(model, ECO_START, t_end=t).outcome for t in (2000, 200_000)]
    assert outcomes == [Outcome.UNRESOLVED, Outcome.EXTINCT]


def test_an_underflow_under_positive_growth_is_unresolved():
    beta = fe.Cycle([0, 5], dt=2000)
    result = fe.threshold_map(
        sirvs(beta=beta, sigma=beta), dict(S=1, I=0.1, R=0, V=0.5), t_end=40_000
    )
    assert result.growth_rate > 0 and result.I_min < 1e-300
    assert result.outcome == Outcome.UNRESOLVED


def test_a_deep_trough_is_persistence():
    beta = fe.Cycle([0, 5], dt=500)
    result = fe.threshold_map(
        sirvs(beta=beta, sigma=beta), dict(S=1, I=0.1, R=0, V=0.5), t_end=10_500
    )
    assert 0 < result.I_min < 1e-100
    assert result.outcome == Outcome.PERSISTENT


@pytest.mark.slow
def test_a_plateau_is_not_persistence_while_another_state_still_moves():
    model = fe.GeneralEcoEpi(
        prey=fe.Logistic(0.81818, 0.00081818), predator=fe.Logistic(-0.30682, 0), a=2.0422,
        beta=0.00115038, eta=0.00014649, c=0.79691, gamma=0.169273, theta=0.30537,
        f=fe.Holling2(72.1),
    )  # fmt: skip
    result = fe.threshold_map(model, {"S": 700, "I": 50, "P": 377}, h=0.125, t_end=375)
    assert not result.bistable  # P is still tripling every 75, and by t = 900 it has ended I


def test_a_plateau_waits_for_a_state_that_rises_but_not_for_one_that_is_lost():
    @fe.ode(states=("I", "cure"), infected="I")
    def crowd(I, cure, r):
        return 0.5 * (1 + 8 * I) * (1 - I) * I - (1 + cure) * I, r * cure * (1 - cure)

    model = crowd(r=fe.axis("r", [-0.1, 0, 0.01]))
    start = {"I": 0.5, "cure": 1e-30}
    result = fe.threshold_map(model, start, infection_free={"cure": 0}, h=0.1, t_end=400)
    assert_array_equal(result.outcome, [Outcome.PERSISTENT, Outcome.PERSISTENT, Outcome.UNRESOLVED])


@pytest.mark.parametrize("verb", [fe.threshold_map, fe.attractor])
def test_a_negative_state_of_an_own_model_is_counted(verb):
    @fe.model(states=("S", "I"), infected="I")
    def overdrawn(S, I):
        return 0.5 * S + 0.5 - I, 2 * I / (1 + I)

    with pytest.warns(RuntimeWarning, match="negative"):
        result = verb(overdrawn(), {"S": 1, "I": 0.1}, t_end=200)
    assert result.get("outcome", Outcome.UNRESOLVED) == Outcome.UNRESOLVED


def test_a_further_statistic_takes_one_line(monkeypatch):
    from fastepi.analysis.runs import tallied_run
    from fastepi.verbs.arguments import prepare

    more = (*tallied_run.REPORTED, tallied_run.Tally("I_square", tallied_run.Keep.SUM, square))
    monkeypatch.setattr(tallied_run, "REPORTED", more)
    call = prepare(ecoepi(), ECO_START, h=1, phi=None, t0=0, t_end=6000, scheme=None)
    I = fe.simulate(ecoepi(), ECO_START, t_end=6000).I.sel(time=slice(3000, None))
    assert_allclose(
        tallied_run.tallied_run(call.plan, call.plan.batch(), 6000).measured["I_square"],
        (I**2).mean(),
    )


def square(frame):
    return frame.infection(frame.x) * frame.infection(frame.x)
