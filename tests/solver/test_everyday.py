"""Differential equations as modellers write them, which must be right with no option at all."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose as close
from scipy.integrate import solve_ivp

import fastepi as fe


def sis():
    @fe.ode(states="I", infected="I", transmission="beta")
    def sis(I, beta, gamma):
        return beta * I * (1 - I) - gamma * I

    return sis


@fe.ode(states=("S", "I"), infected="I", transmission="beta")
def sir(S, I, beta, gamma=0.2, mu=4e-5, N=1.0):
    return mu * N - mu * S - beta * S * I, (beta * S - gamma - mu) * I


def test_a_day_of_culling_in_twenty_years_is_not_missed():
    @fe.ode(states="N")
    def badgers(N, t):
        cull = 300.0 if 3.3 <= t < 3.3 + 1 / 365 else 0.0
        return 0.2 * N * (1 - N / 1000) - cull * N

    def logistic(N, r, t):
        return r / (2e-4 + (r / N - 2e-4) * math.exp(-r * t))

    model = badgers(t=fe.Function(lambda t: t))
    run = fe.simulate(model, {"N": 1000}, t_end=20, h=0, save_every=1)
    culled = logistic(1000, 0.2 - 300, 1 / 365)
    close(run.N.sel(time=4), logistic(culled, 0.2, 0.7 - 1 / 365), 1e-6)  # 474.25


def test_a_lockdown_between_two_dates_is_solved():
    def field(S, E, I, beta):
        return -beta * S * I / 6.7e7, beta * S * I / 6.7e7 - E / 4, E / 4 - I / 5

    @fe.ode(states=("S", "E", "I"), infected=("E", "I"))
    def lockdown(S, E, I, t):
        return field(S, E, I, 0.12 if 52 <= t < 130 else 0.55)

    y = [6.7e7, 0, 50]
    for beta, days in (0.55, 52), (0.12, 78), (0.55, 80):
        part = solve_ivp(
            lambda t, y, beta: field(*y, beta), (0, days), y, "DOP853", args=(beta,), rtol=1e-11
        )
        y = part.y[:, -1]
    model = lockdown(t=fe.Function(lambda t: t))
    run = fe.simulate(model, {"S": 6.7e7, "E": 0, "I": 50}, t_end=210, h=0, save_every=7)
    close(run.I[-1], y[2], 1e-6)


def test_the_continuous_growth_rate_counts_a_day_that_the_model_picks_with_an_if():
    @fe.ode(states="I", infected="I")
    def festival(I, day):
        beta = 0.729 if 100 <= day < 101 else 0.009
        return (beta * (1 - I) - 0.01) * I

    found = fe.thresholds(festival(day=fe.Function(lambda t: t % 365, period=365)))
    close(found.growth_rate, (0.729 + 364 * 0.009) / 365 - 0.01, rtol=1e-5)


def test_a_state_under_a_power_may_run_out():
    @fe.ode(states=("S", "R"))
    def recruits(S, R):
        return -(S**0.9), S**0.9

    run = fe.simulate(recruits(), {"S": 1, "R": 0}, t_end=20, h=0, save_every=4)
    left = np.maximum(1 - run.time.values / 10, 0) ** 10
    assert run.R.values == pytest.approx(1 - left, abs=1e-6)


def test_an_infection_that_underflows_in_a_trough_comes_back():
    def in_logs(t, y):
        return [(1 - y[0]) / 80 - 150 * y[0] * np.exp(min(y[1], 0)), 150 * y[0] - 73 - 1 / 80]

    truth = solve_ivp(in_logs, (0, 120), [1, np.log(1e-6)], rtol=1e-10, atol=1e-12, max_step=0.02)
    model = sir(beta=150, gamma=73, mu=1 / 80)
    run = fe.simulate(model, {"S": 1, "I": 1e-6}, t_end=120, h=0, save_every=1)
    close(run.S[-1], truth.y[0, -1], rtol=1e-5)


def test_attractor_reports_no_stable_equilibrium_that_only_the_step_has_made():
    found = fe.attractor(sis()(beta=4, gamma=1), {"I": 0.1}, t_end=2000)
    close(found.I_mean, 0.75, rtol=1e-5)


def test_a_step_that_is_too_long_in_the_middle_of_a_sweep_gives_no_wrong_cell():
    @fe.ode(states="I")
    def thermal(I, T):
        return (1.5 + 2.8 * np.exp(-(((T - 27) / 0.3) ** 2))) * I * (1 - I) - I

    model = thermal(T=fe.axis("T", np.linspace(0, 40, 201)))
    run = fe.simulate(model, {"I": 0.1}, t_end=100, save_every=1)
    close(run.I.sel(T=27, time=100), 1 - 1 / 4.3, rtol=1e-5)


def test_an_unstable_step_does_not_call_a_dying_infection_an_invasion():
    found = fe.threshold_map(sis()(beta=1, gamma=4), {"I": 0.01}, t_end=100)
    close(found.growth_rate, -3)
    assert found.region != fe.Region.INVASION


def test_a_pulse_between_two_steps_of_a_differential_equation_acts_at_its_own_time():
    @fe.ode(states="I", pulses={"arrival": lambda I: I + 1})
    def seeded(I):
        return 0.3 * I

    run = fe.simulate(seeded(arrival=fe.At([0.55])), {"I": 0}, t_end=10, save_every=1)
    close(run.I[-1], np.exp(0.3 * 9.45), rtol=1e-5)


def test_a_saved_state_is_the_one_of_the_time_that_labels_it():
    @fe.ode(states="I")
    def growing(I):
        return I

    run = fe.simulate(growing(), {"I": 1}, h=[0.1, 0.25], t_end=1)
    close(run.I.sel(h=0.1), np.exp(run.time.values), rtol=1e-5)


def test_a_virus_that_is_cleared_in_a_minute_is_followed_for_ten_years():
    def field(T, L, I, V, drug):
        new = (1 - drug) * 2.4e-6 * V * T
        return (
            1e4 - 0.01 * T - new,
            1e-4 * new - 5e-4 * L,
            0.9999 * new + 2e-4 * L - I,
            2000 * I - 2300 * V,
        )

    therapy = fe.Series([0, 365, 2555], [0, 0.85, 0], interp="previous", outside="hold")
    model = fe.ode(states=("T", "L", "I", "V"))(field)(drug=therapy)
    run = fe.simulate(
        model, {"T": 1e6, "L": 0, "I": 0, "V": 1e-3}, t_end=3650, save_at=[365, 2555, 3650]
    )
    close(run.V, [4244.74, 0.0176209, 4528.73], rtol=1e-5)  # SciPy's LSODA


def test_doses_stop_when_nobody_is_left_to_vaccinate_but_for_the_newborn():
    """S runs out at t = 100, and then slides along 0: each newborn is vaccinated at once."""

    @fe.ode(states=("S", "V"))
    def rollout(S, V):
        doses = 1100.0 if S > 0 else 0.0
        return 100 - doses, doses

    run = fe.simulate(rollout(), {"S": 1e5, "V": 0}, t_end=365, save_at=[50, 365])
    close(run.S, [5e4, 0], atol=1e-2)
    close(run.V, [5.5e4, 1e5 + 36500], rtol=1e-7)


def test_distancing_that_prevalence_switches_on_and_off():
    """In the manner of Kissler et al. (2020). The values are from SciPy's events: 14 switches."""

    @fe.ode(
        states=("S", "E", "I", "on", "days"),
        counters="days",
        pulses={"close": lambda: {"on": 1}, "reopen": lambda: {"on": 0}},
    )
    def triggered(S, E, I, on, days, R0):
        new = (1 - 0.6 * on) * R0 / 5 * S * I
        return -new, new - E / 4.6, E / 4.6 - I / 5, 0, on

    R0 = fe.Seasonal(1.7, 0.3 / 1.7, 364, phase=2 * np.pi * 70 / 364)
    model = triggered(R0=R0, close=fe.When("I", above=35e-4), reopen=fe.When("I", below=5e-4))
    run = fe.simulate(model, {"S": 1 - 1e-5, "E": 0, "I": 1e-5, "on": 0}, t_end=900, save_at=[900])
    close([run.days[0], run.S[0]], [345.58778, 0.74331296], rtol=1e-6)


def test_a_level_that_is_passed_only_for_a_moment_is_seen():
    """x = sin t is above 0.9999 for 0.03 units of time in each turn."""

    @fe.ode(
        states=("x", "y", "seen"),
        counters="seen",
        pulses={"alarm": lambda seen: {"seen": seen + 1}},
    )
    def circle(x, y, seen):
        return y, -x, 0

    run = fe.simulate(
        circle(alarm=fe.When("x", above=0.9999)),
        {"x": 0, "y": 1},
        t_end=20 * np.pi,
        save_at=[20 * np.pi],
    )
    assert run.seen.item() == 10


def test_the_time_needs_no_function_and_a_window_may_be_swept():
    @fe.ode(states="I")
    def early(I, t, start, length):
        return (-0.1 if start <= t < start + length else 0.2) * I

    start, length = fe.axis("start", [3.3, 17.4]), fe.axis("length", [0.01, 14])
    run = fe.simulate(early(start=start, length=length), {"I": 1}, t_end=40, save_at=[40])
    close(
        run.I.sel(time=40).transpose("start", "length"),
        np.exp(8 - 0.3 * length + 0 * start).T,
        rtol=1e-7,
    )
