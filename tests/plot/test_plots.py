import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import DELAY_START, ECO_START, delayed, ecoepi
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi.plot.labels import symbol


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("values", "scale"),
    [(np.geomspace(0.01, 10, 13), "log"), ([3, 0.1, 0.2, 1.2, 2.9, 0.5], "linear")],
)
def test_each_cell_is_drawn_in_its_regions_colour(values, scale):
    result = fe.thresholds(ecoepi(fe.axis("beta0", values)), h=[2, 0.5, 1])
    ax = fe.plot.regions(result)
    assert (ax.get_xscale(), ax.get_xlabel(), ax.get_ylabel()) == (scale, "β₀", "h")
    assert legend(ax) == [
        "extinction (proved)",
        "local extinction",
        "persistence (proved)",
        "zero growth",
    ]
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    swatches = [to_rgb(patch.get_facecolor()) for patch in ax.get_legend().get_patches()]
    colours = dict(zip([0, 1, 4], swatches, strict=True))
    for beta0 in result.beta0.values:
        x, y = ax.transData.transform((beta0, 1)).astype(int)
        assert_allclose(
            pixels[y, x], colours[result.region.sel(beta0=beta0, h=1).item()], atol=0.01
        )


def test_bistable_cells_are_hatched_exactly():
    model = delayed(k0=0.5, k1=4, beds=0.05, beta=fe.axis("beta", [0.3, 0.5, 0.7]))
    result = fe.threshold_map(
        model, DELAY_START | {"I": fe.axis("I0", [0.001, 0.01, 0.1, 1])}, t_end=2000
    )
    ax = fe.plot.regions(result)
    assert "run: persistent (bistable)" in legend(ax)
    (patch,) = (patch for patch in ax.patches if patch.get_gid() == "persistent (bistable)")
    covered = [
        [patch.get_path().contains_point((x, y)) for y in result.I0.values]
        for x in result.beta.values
    ]
    assert_array_equal(covered, result.bistable)


def test_one_dimension_too_few_axes_and_the_wrong_result():
    beta0 = fe.axis("beta0", [0.1, 1, 2])
    assert "zero growth" in legend(fe.plot.regions(fe.thresholds(ecoepi(beta0))))
    result = fe.threshold_map(
        ecoepi(beta0), ECO_START | {"I": fe.axis("I0", [0.1, 1])}, h=[1, 2], t_end=50
    )
    with pytest.raises(ValueError, match=r"result.sel\(I0=0.1\)"):
        fe.plot.regions(result, plt.subplots()[1])
    assert fe.plot.regions(result.sel(I0=1), x="h").get_xlabel() == "h"
    with pytest.raises(ValueError, match="fe.simulate"):
        fe.plot.trajectories(result)


def test_a_bare_dimension_is_drawn_at_its_values_and_masked_cells_are_blank():
    result = fe.thresholds(ecoepi(xr.DataArray(np.linspace(1, 2, 11), dims="k")))
    ax = fe.plot.regions(result.where(result.beta < 1.9))
    assert ax.get_xlabel() == "β"
    assert_allclose(ax.get_xlim(), [0.95, 2.05])


def test_trajectories_and_bifurcation_draw_the_data():
    name = "cost $^^$ share"  # not valid as mathtext
    model = ecoepi(fe.axis(name, [1, 2.2]))
    run, (_, (first, second)) = fe.simulate(model, ECO_START, t_end=20), plt.subplots(2)
    assert fe.plot.trajectories(run, ax=first) is first
    assert_array_equal(
        [line.get_ydata() for line in first.lines[3:]], run.isel({name: 1}).to_array()
    )
    assert legend(first) == ["S", "I", "P", f"{name} = 1", f"{name} = 2.2"]
    orbit = fe.attractor(model, ECO_START, t_end=200, samples=4)
    assert_array_equal(
        fe.plot.bifurcation(orbit, ax=second).lines[0].get_ydata(), orbit.I.values.ravel()
    )
    assert second.get_xlabel() == name
    first.figure.canvas.draw()


def colour_at(ax, x, y):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
    column, row = ax.transData.transform((x, y)).astype(int)
    return pixels[row, column]


def made_up(**sizes):
    """A result whose growth rate is the sum of its coordinates, less 2.5."""
    coords = {dim: np.arange(size, dtype=float) for dim, size in sizes.items()}
    result = xr.Dataset(coords=coords)
    growth = sum(result[dim] for dim in sizes) - 2.5
    region = xr.where(growth > 0, fe.Region.INVASION, fe.Region.LOCAL_EXTINCTION)
    return result.assign(growth_rate=growth, region=region)


@pytest.mark.parametrize(
    ("name", "drawn"),
    {"beta0": "β₀", "Lambda": "Λ", "mu_12": "μ₁₂", "I0": "I₀", "h": "h"}.items(),
)
def test_a_name_is_drawn_as_its_symbol(name, drawn):
    assert symbol(name) == drawn


@pytest.mark.parametrize("name", ["H1N1", "betas", "covid19", "beta max", "$x_1$", "BETA"])
def test_other_names_stay_as_typed(name):
    assert symbol(name) == name


@pytest.mark.parametrize("plot", [fe.plot.regions, fe.plot.field])
def test_labels_come_from_long_name_and_units_and_are_never_tex(plot):
    result = made_up(beta0=4, cost=3, plan=2).assign_coords(plan=["_$^^$", "b"])
    result.beta0.attrs.update(long_name="beta0", units="1/day")
    result.cost.attrs.update(long_name="from $^^ to $", units="1")
    result.growth_rate.attrs.update(long_name="$^^$")
    first, _ = plot(result)
    assert (first.get_xlabel(), first.get_ylabel()) == ("β₀ [1/day]", "from $^^ to $")
    assert first.get_title() == "plan = _$^^$"
    first.figure.canvas.draw()  # mathtext would refuse these


def test_the_shortest_dimension_makes_a_row_of_panels_with_one_legend():
    result = made_up(I0=3, beta=5, h=4)
    panels = fe.plot.regions(result)
    assert [ax.get_title() for ax in panels] == ["I₀ = 0", "I₀ = 1", "I₀ = 2"]
    assert panels.figure.axes == list(panels)
    assert len({ax.get_position().y0 for ax in panels}) == 1
    for k, ax in enumerate(panels):
        assert_array_equal(ax.collections[0].get_array(), result.region.isel(I0=k).T)
    assert [ax.get_legend() is not None for ax in panels] == [False, False, True]
    assert len(fe.plot.regions(result, x="I0", y="h")) == 5


def test_panels_in_a_grid_in_the_users_own_axes_and_too_many():
    assert len(fe.plot.regions(made_up(a=5, b=4, c=3, d=2)).figure.axes) == 6
    _, axes = plt.subplots(3)
    assert list(fe.plot.regions(made_up(a=5, b=4, c=3), axes)) == list(axes)
    with pytest.raises(ValueError, match=r"37 panels over c.*result.isel\(c=\[0, -1\]\)"):
        fe.plot.regions(made_up(a=40, b=40, c=37))
    with pytest.raises(ValueError, match="x and y are both 'a'"):
        fe.plot.regions(made_up(a=2, b=2), x="a", y="a")
    with pytest.raises(TypeError, match="ax is 'h'"):
        fe.plot.regions(made_up(a=2), "h")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variable", "below", "threshold", "above"),
    [("growth_rate", -0.1, 0, 30), ("R0", 0.2, 1, 18), ("R_upper", 1e-3, 1, 1e9)],
)
def test_a_field_is_white_at_its_threshold(variable, below, threshold, above):
    values = [[below, threshold, above], [np.nan, above, np.inf]]
    ax = fe.plot.field(xr.Dataset({variable: (("a", "b"), values)}), variable)
    red, _, blue = colour_at(ax, 0, 0)
    assert blue > red + 0.1
    assert_allclose(colour_at(ax, -0.3, 1.2), 1, atol=0.02)
    red, _, blue = colour_at(ax, 0, 2)
    assert red > blue + 0.1
    assert_allclose(colour_at(ax, 1, 2), colour_at(ax, 0, 2))
    assert_allclose(colour_at(ax, 1, 0), to_rgb("#b0b0b0"), atol=0.01)


@pytest.mark.parametrize("values", [[[1, 2], [3, 4]], [[-1, -2], [-3, 0]], [[0, 0], [0, 0]]])
def test_a_field_on_one_side_keeps_the_threshold_in_the_middle(values):
    ax = fe.plot.field(xr.Dataset({"growth_rate": (("a", "b"), values)}))
    assert ax.collections[0].norm(0) == 0.5


def test_a_fields_panels_share_their_colours_and_one_dimension_is_a_curve():
    result = made_up(a=5, b=4, c=2)
    first, second = (ax.collections[0].norm for ax in fe.plot.field(result))
    assert (first.vmin, first.vmax) == (second.vmin, second.vmax) == (-2.5, 5.5)
    curve = fe.plot.field(result.isel(a=[3, 0, 1], b=0, c=[1])).lines[0]
    assert_array_equal(curve.get_xydata(), [[0, -1.5], [1, -0.5], [3, 1.5]])
    with pytest.raises(ValueError, match="no variable 'growth'; did you mean 'growth_rate'"):
        fe.plot.field(result, "growth")


@pytest.mark.parametrize("ages", [["0-4", "5-17", "18+"], [60, 5, 18]])
def test_each_element_of_an_array_state_is_drawn(ages):
    values = np.arange(24.0).reshape(2, 3, 4)
    coords = {"beta": [1.0, 2.0], "age": ages}
    states = {"I": (("beta", "age", "time"), values), "M": (("beta", "time"), values[:, 0])}
    run = xr.Dataset(states, coords)
    assert len(fe.plot.trajectories(run).lines) == 2 * 3 + 2
    ax = fe.plot.trajectories(run.sel(beta=2), states="I")
    assert legend(ax) == [f"age = {age}" for age in ages]
    assert_array_equal([line.get_ydata() for line in ax.lines], values[1])

    ax = fe.plot.bifurcation(run.rename(time="sample").assign(period=("beta", [4, 4])))
    assert (ax.get_xlabel(), legend(ax)) == ("β", [f"age = {age}" for age in ages])
    assert_array_equal(ax.lines[1].get_ydata(), values[:, 1].ravel())

    ax = fe.plot.field(xr.Dataset({"S_free": run.I.isel(time=0, drop=True)}), "S_free")
    upwards = [0, 1, 2] if isinstance(ages[0], str) else np.argsort(ages)
    assert_array_equal(ax.collections[0].get_array(), values[:, upwards, 0].T)


def test_an_unforced_limit_cycle_is_drawn_by_its_range_for_each_element():
    @fe.ode(states=("x", "y"), dims={"x": "ring", "y": "ring", "size": "ring"})
    def hopf(x, y, a, size):
        pull = a * size - x * x - y * y  # to a circle of radius sqrt(a * size)
        return pull * x - y, pull * y + x

    model = hopf(a=fe.axis("a", [1, 4]), size=[1, 0.25])
    ax = fe.plot.bifurcation(fe.attractor(model, {"x": 1, "y": 0}, h=0.01, t_end=100))
    assert_array_equal(ax.lines[0].get_xdata(), [1, 1, 4, 4])
    heights = [line.get_ydata() for line in ax.lines]
    assert_allclose(heights, [[-1, 1, -2, 2], [-0.5, 0.5, -1, 1]], atol=1e-4)


def test_runs_that_have_not_settled_are_shaded():
    logistic = fe.model(states="x")(lambda x, r: r * x * (1 - x))
    runs = fe.attractor(logistic(r=fe.axis("r", [2.8, 3, 3.2])), {"x": 0.3}, t_end=2000)
    (band,) = fe.plot.bifurcation(runs).patches
    assert (band.get_x(), band.get_width()) == pytest.approx((2.9, 0.2))


@fe.ode(states=("S", "I"))
def outbreak(S, I, beta):
    return -beta * S * I, (beta * S - 1) * I


def test_draws_make_bands_and_states_of_unlike_size_panels_with_their_data():
    draws = fe.sample({"beta": (1.1, 1.3)}, 300, seed=1)
    run = fe.simulate(outbreak(**draws), {"S": 1, "I": 1e-3}, t_end=40)
    seen = pd.Series([0.002, 0.01], [5, 20])
    large, small = panels = fe.plot.trajectories(run, data={"I": seen})
    assert (large.get_ylabel(), small.get_ylabel()) == ("S", "I")
    assert legend(panels) == ["data", "95% of draws", "50% of draws"]
    assert_allclose(small.lines[0].get_ydata(), run.I.median("draw"))
    assert_array_equal(small.lines[1].get_xydata(), [[5, 0.002], [20, 0.01]])
    panels.set_yscale("log")
    assert large.get_yscale() == small.get_yscale() == "log"
    assert len(fe.plot.trajectories(run, plt.subplots()[1]).lines) == 2
    with pytest.raises(ValueError, match="one of 2 states"):
        fe.plot.trajectories(run, data=seen)


def test_a_field_of_one_variable_between_given_ends():
    values = fe.axis("a", [1, 2, 3]) * fe.axis("b", [1, 10])
    mesh = fe.plot.field(values, vmin=0, vmax=15).collections[0]
    assert (mesh.get_clim(), mesh.colorbar.extend) == ((0, 15), "max")
    assert fe.plot.field(fe.axis("a", [1, 2, 3]), vmin=0, vmax=4).get_ylim() == (0, 4)


def test_profiles_have_a_panel_for_each_parameter():
    ranges = {"beta": (-9, 9), "k": (-9, 9)}
    best = fe.fit(lambda beta, k: -((beta - 2) ** 2) / 2 - k**2, ranges, seed=1)
    first, second = fe.plot.profiles(best)
    assert (first.get_xlabel(), second.get_xlabel()) == ("β", "k")
    x, y = first.lines[0].get_data()
    assert_allclose(y, -((x - 2) ** 2) / 2, atol=1e-3)
