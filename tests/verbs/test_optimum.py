"""`fe.optimum`, and `fe.critical` on a function, against papers and closed forms."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import fastepi as fe
from fastepi.analysis.search import overall

START = {"S": 1 - 1e-6, "I": 1e-6}


@fe.ode(states=("S", "I"))
def morris(S, I, t, start=0, sigma=1, R0=3):
    new = (sigma if start <= t < start + 28.657303 else 1) * R0 / 14 * S * I
    return -new, new - I / 14


def peak(**parameters):
    return fe.summary(morris(**parameters), START, "I", t_end=900).I_max


def test_the_least_peak_of_morris_and_others():
    best = fe.optimum(peak, {"start": (0, 200), "sigma": (0, 1)}, seed=1)
    assert_allclose(best.minimum, 0.148138, atol=1e-6)
    assert_allclose(best.estimate, [86.31966, 0.402], 2e-3)
    assert best.parameter.values.tolist() == ["start", "sigma"]


def rosenbrock(**x):
    return sum(
        (1 - a) ** 2 + 100 * (x[b] - a * a) ** 2 for a, b in zip(x.values(), "bcde", strict=False)
    )


def rastrigin(a, b):
    return sum((x - 1) ** 2 - 10 * np.cos(2 * np.pi * x) for x in (a, b))


def far_and_narrow(a, b):
    return -np.exp(-a * a - b * b) - 1.2 * np.exp(-10 * ((a - 3) ** 2 + (b - 3) ** 2))


def decades(a, b):
    return np.log(a / 3e-10) ** 2 + abs(np.log(a * b / 3e-6))


SQUARE = {"a": (-5, 5), "b": (-5, 5)}


@pytest.mark.parametrize(
    ("objective", "ranges", "true"),
    [
        (rosenbrock, dict.fromkeys("abcde", (-5, 10)), 1),
        (rastrigin, SQUARE, 1),
        (far_and_narrow, SQUARE, 3),
        (lambda a, b: abs(1 - a) + 10 * abs(b - a * a), SQUARE, 1),
        (decades, {"a": (1e-14, 1), "b": (1, 1e9)}, [3e-10, 1e4]),
        (lambda a, b: a + (b - a) ** 2, {"a": (2, 3), "b": (0, 9)}, 2),
        (lambda a, b: (a + b).where(a * b > 1), {"a": (0, 5), "b": (0, 5)}, 1),
        (lambda a: 1e6 + (a - 1) ** 2, {"a": (-5, 5)}, 1),
    ],
)
def test_valleys_kinks_bounds_and_rejected_points(objective, ranges, true):
    for seed in range(2):
        assert_allclose(fe.optimum(objective, ranges, seed=seed).estimate, true, 1e-4)


def test_each_cell_has_its_own_optimum_and_its_own_range():
    centre, top = fe.axis("centre", {"near": 1, "far": 7}), fe.axis("top", [3, 5, 9])
    best = fe.optimum(lambda x: abs(x - centre), {"x": (0, top)}, seed=1)
    assert_allclose(best.estimate.sel(parameter="x"), np.minimum(top, centre), 1e-6)
    xr.testing.assert_identical(
        best, fe.optimum(lambda x: abs(x - centre), {"x": (0, top)}, seed=1)
    )


def test_an_optimum_within_a_critical_value():
    def excess(size):
        return fe.optimum(lambda x: x * x - size * x, {"x": (0, 9)}, seed=1).minimum + 4

    assert_allclose(fe.critical(lambda size: size, (1, 8), on=excess), 4, 1e-7)


@pytest.mark.parametrize(
    ("objective", "reason"),
    [(lambda a, b: a * np.nan, "nowhere finite"), (lambda a, b: 0 * a, "same at every point")],
)
def test_no_optimum_is_nan_with_a_reason(objective, reason):
    with pytest.warns(RuntimeWarning, match=reason):
        assert fe.optimum(objective, SQUARE).estimate.isnull().all()


def test_a_search_that_runs_out_is_nan(monkeypatch):
    monkeypatch.setattr(overall, "MOST_GENERATIONS", 4)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        best = fe.optimum(rosenbrock, dict.fromkeys("abcde", (-5, 10)), seed=1)
    assert best.estimate.isnull().all() and best.minimum.isnull()


@pytest.mark.parametrize(
    ("objective", "ranges", "message"),
    [
        (lambda a: a, {"a": (2, 1)}, "range of a.*low end first"),
        (lambda a: a, [(0, 1)], "ranges is"),
        (lambda a: 3.0, {"a": (0, 1)}, "returned 3.0"),
        (lambda a: a.max(), {"a": (0, 1)}, "lost the dimension"),
        (lambda a: a + np.arange(a.size), {"a": (0, 1)}, "two values for one point"),
    ],
)
def test_bad_input(objective, ranges, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fe.optimum(objective, ranges)


def test_critical_finds_where_a_function_is_0_or_stops_being_0():
    beds = fe.axis("beds", [0.05, 0.2])

    def above(R0, level):
        return 1 - (1 + np.log(R0 * START["S"])) / R0 - level

    true = [brentq(above, 1.1, 9, (x,)) for x in beds.values]
    excess = fe.critical(lambda R0: R0, (1.2, 9), on=lambda R0: peak(R0=R0) - beds)
    assert_allclose(excess, true, 1e-7)

    def days(model):
        return fe.summary(model, START, {"over": lambda I: I > 0.2}, t_end=900).over_integral

    assert_allclose(fe.critical(lambda R0: morris(R0=R0), (1.2, 9), on=days), true[1], 1e-7)
    with pytest.raises(TypeError, match="t_end is given"):
        fe.critical(lambda R0: morris(R0=R0), (1.2, 9), on=days, t_end=9)
