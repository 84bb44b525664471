"""Each attractor is counted once: at any phase, in any units, and in any order of the starts."""

import numpy as np
import pytest
import term_time
import xarray as xr
from cases import DELAY_START, delayed
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi import Motion
from fastepi.analysis.runs.basins import Mark, part

UNIT = fe.axis("unit", [1e-6, 1, 1e9])


@fe.model(states="x")
def cubic(x, a, unit=1):
    """Two mirrored attractors, which double their way to chaos and merge at a = 2.598."""
    return a * x - x * (x / unit) ** 2


@fe.model(states=("x", "y"))
def twins(x, y, r):
    return r * x * (1 - x), r * y * (1 - y)


@fe.ode(states=("x", "y"))
def circles(x, y, unit, pull=1):
    """The radii 0, 2.13 and 4.33 attract; 1.03 and 3.23 part them."""
    growth = -pull * np.sin(np.pi * np.sqrt(x * x + (y / unit) ** 2) / 1.1 + 0.2)
    return growth * x - y / unit, growth * y + x * unit


@pytest.fixture(scope="module")
def mirrored():
    x0 = fe.axis("x0", np.random.default_rng(0).uniform(-1.2, 1.2, 40))
    model = cubic(a=fe.axis("a", [0.5, 1.5, 2.1, 2.26, 2.4, 2.55, 2.9]), unit=UNIT)
    return fe.attractor(model, {"x": x0 * UNIT}, t_end=4000)


def test_fixed_points_cycles_and_chaos_side_by_side(mirrored):
    found = fe.basins(mirrored, "x0")
    assert (found.attractors == xr.DataArray([1, 2, 2, 2, 2, 2, 1], dims="a")).all()
    assert (found.period.isel(attractor=0) == xr.DataArray([1, 1, 2, 4, 0, 0, 0], dims="a")).all()
    assert (found.motion.sel(a=[2.4, 2.55]) == Motion.CHAOTIC).all()
    two = found.isel(a=slice(1, -1))
    assert (two.basin == (found.x0 > 0)).all()
    assert_allclose(two.share.sel(attractor=1), (found.x0 > 0).mean())
    assert (found.share.sel(a=[0.5, 2.9], attractor=1) == 0).all()


def test_the_order_of_the_starts_does_not_matter(mirrored):
    shuffled = mirrored.isel(x0=np.random.default_rng(1).permutation(40)).transpose("x0", ...)
    found = fe.basins(mirrored, "x0")
    again = fe.basins(shuffled, ["x0"]).sel(x0=found.x0).transpose(*found.basin.dims, ...)
    xr.testing.assert_identical(again, found)


def test_a_stored_or_lazy_result(mirrored, tmp_path):
    mirrored.to_netcdf(tmp_path / "runs.nc")
    with xr.open_dataset(tmp_path / "runs.nc", chunks={"a": 2}) as stored:
        found = fe.basins(stored, "x0")
    found.to_netcdf(tmp_path / "basins.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "basins.nc"), fe.basins(mirrored, "x0"))


def test_in_step_and_out_of_step_are_two_attractors():
    starts = np.linspace(0.11, 0.93, 12)
    start = {"x": fe.axis("x0", starts), "y": fe.axis("y0", starts + 0.001)}
    runs = fe.attractor(twins(r=fe.axis("r", [3.2, 3.5, 3.83, 3.62])), start, t_end=4000)
    assert_array_equal(fe.basins(runs, ["x0", "y0"]).attractors, [2, 4, 3, 2])


@pytest.mark.slow
def test_limit_cycles_round_a_fixed_point():
    radius = fe.axis("radius", np.arange(0.25, 5, 0.5))
    angle = fe.axis("angle", [0.0, 1, 2.5, 4])
    start = {"x": radius * np.cos(angle), "y": radius * np.sin(angle) * UNIT}
    runs = fe.attractor(circles(unit=UNIT), start, h=0.05, t_end=1000)
    found = fe.basins(runs, ["radius", "angle"])
    assert (found.attractors == 3).all()
    assert (found.basin == radius.copy(data=[0, 0, 2, 2, 2, 2, 1, 1, 1, 1])).all()
    assert (found.motion == xr.DataArray([1, 2, 2], dims="attractor")).all()


def test_a_spiral_on_its_way_is_no_attractor():
    start = {"x": fe.axis("radius", [0.5, 1.5, 2.5, 3.5]), "y": 0 * UNIT}
    runs = fe.attractor(circles(unit=UNIT, pull=3e-4), start, h=0.05, t_end=1000)
    found = fe.basins(runs, "radius")
    assert (found.basin == -1).all() and (found.attractors == 0).all() and not found.share.any()


@pytest.mark.slow
@pytest.mark.parametrize("t_end", [200, 2000])
@pytest.mark.parametrize("doubling", [2, np.sqrt(5)])
def test_a_slow_approach_to_a_cycle_is_never_a_new_attractor(doubling, t_end):
    a = fe.axis("a", doubling - np.geomspace(3e-4, 0.1, 30))
    runs = fe.attractor(
        cubic(a=a, unit=UNIT), {"x": fe.axis("x0", np.linspace(0.1, 1.2, 200)) * UNIT}, t_end=t_end
    )
    found = fe.basins(runs, "x0")
    assert (found.basin == -1).any() and found.attractors.max() == 1
    assert found.motion.max() == Motion.PERIODIC


def test_a_run_that_fails_or_rests_on_a_repeller_has_not_settled():
    with pytest.warns(RuntimeWarning, match="failed"):
        runs = fe.attractor(cubic(a=1.5), {"x": fe.axis("x0", [-0.5, 0, 0.5, 9])}, t_end=500)
    found = fe.basins(runs, "x0")
    assert_array_equal(found.basin, [0, -1, 1, -1])
    assert_array_equal(found.share, [0.25, 0.25])


def test_infections_that_die_out_from_any_size_share_one_attractor():
    model = delayed(beta=fe.axis("beta", [0.3, 0.5, 0.7]), k0=0.5, k1=4, beds=0.05)
    I0 = fe.axis("I0", [1e-9, 1e-4, 0.01, 0.1, 1])
    found = fe.basins(fe.attractor(model, DELAY_START | {"I": I0}, t_end=1500), "I0")
    assert_array_equal(found.basin, [[0] * 5, [1, 1, 1, 0, 0], [0] * 5])


def test_a_step_that_does_not_divide_the_period():
    @fe.ode(states="I")
    def crowd(I, beta):
        return beta * (1 + 8 * I) * (1 - I) * I - I

    start = {"I": fe.axis("I0", [0.01, 0.05, 0.6, 0.9])}
    runs = fe.attractor(crowd(beta=fe.Seasonal(0.5, 0.2, np.pi)), start, h=0.1, t_end=1000)
    assert not runs.period.any()
    assert_array_equal(fe.basins(runs, "I0").basin, [0, 0, 1, 1])


@pytest.mark.slow
def test_the_cycles_of_measles_with_school_terms():
    found = term_time.basins(fe.axis("beta", [800, 500]), side=16)
    assert {1, 3, 4} <= set(found.period.sel(beta=800).values)
    assert {1, 4, 5, 6} <= set(found.period.sel(beta=500).values)
    assert (found.share.sum("attractor") > 0.95).all()


@pytest.mark.slow
def test_chaotic_measles_is_counted_once_from_few_starts_or_short_runs():
    def count(amplitude, starts, t_end):
        model = term_time.seir(
            beta=fe.Seasonal(1800, amplitude, 1), terms=1, sigma=35.84, gamma=100
        )
        start = dict(S=fe.axis("S0", np.linspace(0.05, 0.07, starts)), E=7e-4, I=2e-4)
        return fe.basins(fe.attractor(model, start, h=1 / 365, t_end=t_end), "S0").attractors

    assert (count(fe.axis("amplitude", np.linspace(0.28, 0.32, 100)), 3, 600) == 1).all()
    assert count(0.28, 300, 200) == 1


def test_gaps_part_sets_as_a_graph_does():
    from scipy.sparse.csgraph import connected_components

    value, tolerance = np.random.default_rng(2).random((2, 300)) * [[1], [0.008]]
    setting = np.arange(300) % 3
    touch = abs(value - value[:, None]) <= tolerance + tolerance[:, None]
    _, expected = connected_components(touch & (setting == setting[:, None]))
    found = part(setting, [Mark(value, tolerance)])
    assert_array_equal(found == found[:, None], expected == expected[:, None])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda runs: fe.basins(runs, "x1"), ValueError, "no swept dimension 'x1'; did you mean"),
        (lambda runs: fe.basins(runs, "sample"), ValueError, "no swept dimension 'sample'"),
        (lambda runs: fe.basins(runs, []), ValueError, "over is"),
        (lambda runs: fe.basins(runs, runs.x0), TypeError, "over is"),
        (lambda runs: fe.basins(runs.x, "x0"), TypeError, "from fe.attractor"),
        (lambda runs: fe.basins(runs.drop_vars("motion"), "x0"), ValueError, "lacks.*'motion'"),
        (lambda runs: fe.basins(runs.rename(a="share"), "x0"), ValueError, "axis 'share'"),
        (lambda runs: fe.basins(fe.basins(runs, "x0"), "x0"), ValueError, "from fe.basins"),
        (lambda _: fe.basins(fe.thresholds(delayed()), "x0"), ValueError, "from fe.thresholds"),
        (fe.plot.basins, ValueError, "from fe.basins"),
    ],
)
def test_bad_input(mirrored, call, error, message):
    with pytest.raises(error, match=message):
        call(mirrored)


def test_the_picture_keeps_a_colour_for_each_period(mirrored):
    found = fe.basins(mirrored.sel(unit=1).sortby("x0"), "x0")
    ax = fe.plot.basins(found)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "x₀")
    looks = ax.collections[0].get_array()
    assert [labels[k] for k in looks[0]] == [f"period {p}" for p in (1, 1, 2, 4)] + ["chaotic"] * 3
    assert labels[looks[-1, 2]] == "period 2, no. 2"
    assert len(fe.plot.basins(fe.basins(mirrored, "x0"))) == 3
