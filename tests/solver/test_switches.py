"""Switches, sliding and pulses that a state sets off, in runs and in the analyses."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import fastepi as fe

TABLE = np.array([1.0, 5.0, 2.0, 4.0])
IN_TIME = {  # each with its integral up to 14
    "weekdays": (lambda t: 1.0 if t % 7 < 5 else 0.0, 10),
    "one day of the week": (lambda t: 1.0 if int(t) % 7 == 2 else 0.0, 2),
    "a table": (lambda t: TABLE[int(t // 4)], 40),
    "straight lines": (lambda t: np.interp(t, [1, 2, 2.001, 2.002], [0, 0, 1000, 0]), 1),
    "roundings": (lambda t: round(t) + np.ceil(t) - np.trunc(7 - t), 203),
    "a sign": (lambda t: np.sign(np.sin(np.pi * t / 3)) + np.heaviside(t - 13, 0.5), 3),
    "a point": (lambda t: 0.0 if t == 0 else 1.0, 14),
    "an instant": (lambda t: 1e6 * (3 < t < 3.000001), 1),
}


@pytest.mark.parametrize("name", IN_TIME)
def test_each_kind_of_switch_is_located(name):
    rate, integral = IN_TIME[name]
    run = fe.simulate(fe.ode(states="x")(lambda x, t: rate(t))(), {"x": 0}, t_end=14, save_at=[14])
    assert_allclose(run.x, integral, rtol=1e-8)


def test_a_switch_on_a_state_is_crossed():
    model = fe.ode(states="x")(lambda x, edge: 1 if x < edge else 0.25)
    edge = fe.axis("edge", [1.01, 1.37, 2.2])
    assert_allclose(
        fe.simulate(model(edge=edge), {"x": 0}, t_end=3).x[:, -1], edge + (3 - edge) / 4, rtol=1e-12
    )


def test_an_index_outside_its_table_fails_the_cell():
    with pytest.warns(RuntimeWarning, match="at t = 4 "):
        fe.simulate(fe.ode(states="x")(lambda x, t: TABLE[int(t)])(), {"x": 0}, t_end=5)


def test_prevalence_is_held_at_its_limit_until_the_epidemic_turns():
    """Contacts count twice, so the time under control tells Filippov's mixture from any other."""

    @fe.ode(states=("S", "I", "days"))
    def model(S, I, days):
        on = I > 0.01
        new = 0.6 * (1 - 0.8 * on) ** 2 * S * I
        return -new, new - 0.2 * I, on

    run = fe.simulate(model(), {"S": 0.9, "I": 0.01, "days": 0}, t_end=400, save_at=[100, 400])
    assert_allclose([run.S[0], run.I[0]], [0.7, 0.01], rtol=1e-8)
    assert_allclose(run.days[1], ((0.9 - 1 / 3) - np.log(2.7) / 3) / 0.96 / 0.002, rtol=1e-7)
    assert run.I[1] < 0.005


def test_each_age_group_slides_by_itself():
    @fe.ode(states=("S", "V"), dims={"S": "age", "V": "age"})
    def rollout(S, V, t):
        doses = np.where(S > 0, 10.0, 0)
        return t / 10 - doses, doses

    run = fe.simulate(rollout(), {"S": [0, 50, 200], "V": 0}, t_end=120, save_at=[60, 120])
    assert_allclose(run.S, [[0, 20]] * 3, atol=1e-6)
    assert_allclose(run.V[:, 0], np.array([0, 50, 200]) + 180, rtol=1e-9)


def test_doses_go_to_the_old_first_and_what_is_left_to_the_young():
    @fe.ode(states=("old", "young"))
    def rollout(old, young):
        to_old = 10.0 if old > 0 else 0.0
        to_young = 10.0 if old <= 0 and young > 0 else 0.0
        return 2 - to_old, 3 - to_young

    run = fe.simulate(rollout(), {"old": 80, "young": 20}, t_end=30, save_at=[10, 15, 30])
    assert_allclose(run.young, [50, 25, 0], atol=1e-7)


def test_a_state_that_runs_out_is_0_and_no_less():
    model = fe.ode(states=("S", "I"), infected="I")(lambda S, I: (-0.013 * (S > 0) - S * I, -I))()
    assert fe.simulate(model, {"S": 1, "I": 0.1}, t_end=100).S[-1] == 0


@pytest.mark.slow
def test_a_switch_that_chatters_ever_faster_is_nan():
    @fe.ode(states=("E", "I"))
    def model(E, I):
        return (0.1 if I > 0.01 else 0.6) * I - E / 3, E / 3 - I / 5

    with pytest.warns(RuntimeWarning, match="at t = .* on and off ever faster"):
        run = fe.simulate(model(), {"E": 0, "I": 1e-3}, t_end=1000, save_at=[60, 1000])
    assert_allclose(run.I, [0.01, np.nan], rtol=0.01)


# When.


def tank(kind=fe.ode):
    return kind(states=("x", "n"), pulses={"empty": lambda n: {"x": 0, "n": n + 1}})(
        lambda x, n: (1, 0)
    )


def test_a_level_may_be_swept_and_acts_at_t0():
    model = tank()(empty=fe.When("x", above=fe.axis("level", [0.3, 0.7, 11])))
    run = fe.simulate(model, {"x": 0.5, "n": 0}, t_end=10)
    assert run.n[:, 0].values.tolist() == [1, 0, 0]
    assert run.n[:2, 100].values.tolist() == [17, 7]


def test_it_does_not_act_again_when_a_run_goes_on():
    model = fe.ode(states=("x", "n"), pulses={"p": lambda n: {"n": n + 1}})(lambda x, n: (1, 0))(
        p=fe.When("x", above=1)
    )
    first = fe.simulate(model, {"x": 0, "n": 0}, t_end=2)
    assert fe.simulate(model, first, t0=2, t_end=3).n[-1] == 1


@pytest.mark.parametrize("h", [0, 0.125])
def test_a_function_of_arrays_and_the_time_sets_off_a_pulse_that_sets_off_another(h):
    pulses = {"second": lambda t: {"when": t}, "first": lambda x: {"x": -x}}

    @fe.ode(states=("x", "when"), dims={"x": "age"}, pulses=pulses)
    def model(x, when, weight=2):
        return 1 + 0 * x, 0

    first = fe.When(lambda x, weight, t: weight * x * (t < 3), above=7.99999999999)
    run = fe.simulate(
        model(first=first, second=fe.When("x", below=-1)), {"x": [0, 0], "when": 0}, t_end=3, h=h
    )
    assert_allclose([run.when[-1], *run.x[:, -1]], [2, -1, -1], rtol=1e-9)


def test_pulses_that_set_each_other_off_for_ever():
    pulses = {"up": lambda: {"x": 2}, "down": lambda: {"x": -2}}
    model = fe.ode(states="x", pulses=pulses)(lambda x: 1)(
        up=fe.When("x", below=-1), down=fe.When("x", above=1)
    )
    with pytest.warns(RuntimeWarning, match="at t = 1 .* on and off"):
        fe.simulate(model, {"x": 0}, t_end=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fe.When("x"), "one level"),
        (lambda: fe.When("x", above=1, below=2), "one level"),
        (lambda: fe.When(3, above=1), "When's of is 3"),
        (lambda: tank()(empty=fe.When("y", above=1)), "no state 'y'"),
        (lambda: tank()(empty=fe.When(lambda z: z, above=1)), "no state or parameter 'z'"),
        (
            lambda: fe.ode(states="x", pulses={"p": lambda: {"y": 0}})(lambda x: x)(p=fe.At(1)),
            "no state 'y'",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


# The analyses see the same switches.


@pytest.mark.parametrize("jump", [0.3, -0.3], ids=["crossed", "slid along"])
def test_the_multiplier_of_a_cycle_counts_the_jump_at_a_switch(jump):
    model = fe.ode(states="x")(lambda x, s, jump: s - x / 2 + (jump if x > 1 else -jump))
    model = model(s=fe.Seasonal(0.6, 3, 2 * np.pi), jump=jump)
    cycle = fe.equilibria(model).isel(equilibrium=0, mode=0)
    starts = {"x": cycle.x.item() + fe.axis("nudge", [-1e-4, 0, 1e-4])}
    ends = fe.simulate(model, starts, t_end=2 * np.pi, save_at=[2 * np.pi]).x[:, 0]
    assert_allclose(ends[1], cycle.x, rtol=1e-7)
    assert_allclose(cycle.eigenvalue_real, (ends[2] - ends[0]) / 2e-4, rtol=1e-3, atol=1e-5)
    assert_allclose(
        fe.attractor(model, {"x": 0}, t_end=1000).floquet, cycle.eigenvalue_real, atol=1e-7
    )


def test_a_growth_rate_feels_hosts_that_slide():
    @fe.ode(states=("S", "I"), infected="I", transmission="beta")
    def model(S, I, beta, births):
        return births - (10 if S > 1 else 0) - S / 100, (beta * S - 1) * I

    found = fe.reproduction_number(model(beta=3, births=fe.Seasonal(1, 0.5, 5)))
    assert_allclose(found.R0, 3, rtol=1e-7)


def test_a_growth_rate_feels_a_harvest_that_the_hosts_set_off():
    @fe.ode(states=("S", "I"), infected="I", pulses={"harvest": lambda: {"S": 1}})
    def model(S, I):
        return 1 - S / 1e3, (S - 1) * I

    found = fe.thresholds(model(harvest=fe.When("S", above=2)), t_end=2000, infection_free={"S": 1})
    assert abs(found.growth_rate - 0.5) < min(found.growth_error + 1e-4, 1e-3)


def test_a_map_has_the_peak_and_the_mean_of_the_continuous_solution():
    model = fe.ode(states=("S", "I"), infected="I")(
        lambda S, I, beta: (-beta * S * I, (beta * S - 1) * I)
    )
    beta = fe.axis("beta", [1.5, 3, 20])
    found = fe.threshold_map(model(beta=beta), {"S": 1, "I": 1e-6}, t_end=200)
    assert_allclose(found.I_peak, 1 + 1e-6 - (1 + np.log(beta)) / beta, rtol=1e-10)

    wave = fe.ode(states="x")(lambda x, s: s - 1)(s=fe.Seasonal(1, 1, 2 * np.pi))
    found = fe.attractor(wave, {"x": 3}, t_end=400 * np.pi)
    assert_allclose([found.x_min, found.x_mean, found.x_max], [2, 3, 4], rtol=1e-10)


def test_basins_and_a_tipping_point_need_no_step():
    sis = fe.ode(states="I", infected="I")(lambda I, beta: beta * (1 + 8 * I) * (1 - I) * I - I)
    runs = fe.attractor(sis(beta=0.5), {"I": fe.axis("I0", [0.05, 0.3, 0.9])}, t_end=200)
    assert fe.basins(runs, "I0").basin.values.tolist() == [0, 1, 1]
    edge = fe.critical(lambda I0: (sis(beta=0.5), {"I": I0}), (1e-6, 0.5), on="outcome", t_end=2000)
    assert_allclose(edge, (7 - 17**0.5) / 16, rtol=1e-5)


@pytest.mark.slow
def test_a_limit_cycle_and_chaos_need_no_step():
    @fe.ode(states=("x", "y", "z"))
    def lorenz(x, y, z, r):
        return 10 * (y - x), x * (r - z) - y, x * y - 8 / 3 * z

    found = fe.attractor(
        lorenz(r=fe.axis("r", [5, 350, 28])), {"x": 1, "y": 1, "z": 20}, t_end=2000
    )
    assert found.motion.values.tolist() == [
        fe.Motion.PERIODIC,
        fe.Motion.LIMIT_CYCLE,
        fe.Motion.CHAOTIC,
    ]
    assert_allclose(found.lyapunov[1:], [0, 0.906], atol=0.03)


def test_an_infection_free_cycle_on_a_jump_is_listed_without_a_verdict():
    @fe.ode(states=("S", "I"), infected="I")
    def treated(S, I, births):
        return births - S - S * I, (S - 2) * I - (0.1 if I > 0 else 0)

    with pytest.warns(RuntimeWarning, match="NEUTRAL"):
        found = fe.equilibria(treated(births=fe.Seasonal(1, 0.5, 2 * np.pi))).isel(equilibrium=0)
    assert_allclose([found.S, found.I, found.stable], [1.25, 0, np.nan])


@pytest.mark.parametrize("K", [1e-3, 1e-5, 1e-12])
def test_a_sharp_saturation_is_not_stepped_over(K):
    """Monod's growth uses up its substrate, and S + 2 B is conserved."""
    monod = fe.ode(states=("S", "B"))(lambda S, B, K: (-2 * B * S / (S + K), B * S / (S + K)))
    assert_allclose(fe.simulate(monod(K=K), {"S": 1000, "B": 1}, t_end=10).B[-1], 501, rtol=1e-8)


def test_a_hill_function_is_not_stepped_over():
    hill = fe.ode(states="S")(lambda S, K: 100 - 2000 * S**2 / (S**2 + K**2))
    run = fe.simulate(hill(K=fe.axis("K", [100, 1, 1e-3])), {"S": 1e5}, t_end=200)
    assert_allclose(run.S[:, -1], run.K / np.sqrt(19), rtol=1e-8)


def test_a_root_that_ends_as_in_brieres_curve():
    def rate(T):
        return T * (T - 13) * math.sqrt(30 - T) if 13 < T < 30 else 0

    model = fe.ode(states="I", infected="I", transmission="b")(
        lambda I, T, b: b * rate(T) * I * (1 - I) - 0.1 * I
    )
    hot, cold = (np.arccos((T / 22 - 1) / 0.4) for T in (30, 13.2))
    mean = quad(lambda x: rate(22 * (1 + 0.4 * np.cos(x))), hot, cold, epsabs=1e-11)[0] / np.pi
    found = fe.reproduction_number(model(T=fe.Seasonal(22, 0.4, 365), b=1e-3))
    assert_allclose(found.R0, mean / 100, rtol=1e-8)


SLIDING = {  # each with its start, and where it is at t = 100
    "stairs": (lambda x, t: 0.3 * x * (1 - 0.3 * (x // 100)), 1, 400),
    "a sign": (lambda x, t: 0.5 * np.cos(t) - np.sign(x), 0, 0),
}


@pytest.mark.parametrize("name", SLIDING)
def test_a_solution_slides_along_any_jump(name):
    rate, start, end = SLIDING[name]
    run = fe.simulate(fe.ode(states="x")(rate)(), {"x": start}, t_end=100)
    assert_allclose(run.x[-1], end, rtol=1e-8, atol=1e-8)


def test_doses_that_are_shared_out_run_dry_together():
    @fe.ode(states=("S", "V"), dims={"S": "age", "V": "age"})
    def shared(S, V):
        doses = 10 * S / S.sum() if S.sum() > 0 else 0 * S
        return 0.01 * V - doses, doses - 0.01 * V

    run = fe.simulate(shared(), {"S": [100, 200, 400], "V": 0}, t_end=300)
    assert_allclose(run.V[:, -1], [100, 200, 400], rtol=1e-8)


@pytest.mark.slow
def test_an_attractor_on_a_jump():
    @fe.ode(states=("S", "I"), infected="I")
    def policy(S, I):
        new = (0.15 if I > 0.01 else 0.6) * S * I
        return 0.01 - 0.01 * S - new, new - 0.21 * I

    found = fe.attractor(policy(), {"S": 1, "I": 1e-3}, t_end=5000)
    assert_allclose([found.S[-1], found.I[-1]], [0.79, 0.01], rtol=1e-7)


@pytest.mark.slow
def test_R0_where_there_are_more_doses_than_births():
    @fe.ode(states=("S", "V", "I"), infected="I", transmission="b")
    def svi(S, V, I, b, most):
        doses, force = most if S > 0 else 0, b * I
        return (
            0.01 - (0.01 + force) * S - doses,
            doses - (0.01 + 0.3 * force) * V,
            force * (S + 0.3 * V) - 0.2 * I,
        )

    found = fe.reproduction_number(svi(b=1, most=fe.axis("most", [0.005, 0.02])))
    assert_allclose(found.R0, [3.25, 1.5], rtol=1e-8)


def test_a_pulse_may_watch_the_time():
    model = fe.ode(states="x", pulses={"count": lambda x: x + 1})(lambda x: 0 * x)
    run = fe.simulate(model(count=fe.When(lambda t: t % 7, above=5)), {"x": 0}, t_end=70)
    assert run.x[-1] == 10


def test_the_faint_tail_of_a_function_keeps_its_digits():
    model = fe.ode(states="I")(lambda I, b: b - I)(b=fe.Function(lambda t: np.exp(-0.2 * t)))
    run = fe.simulate(model, {"I": 0}, t_end=400, save_at=[200, 400])
    assert_allclose(run.I, np.exp([-40, -80]) / 0.8, rtol=1e-8)
