"""Tables and named scenarios as axes, results as starts, and the pictures that go with them."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from equilibrium_cases import ricker, vaccine
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe


@fe.model(states="x", delays={"past": lambda x: x})
def growth(x, past, r, add=0):
    return r * past + add


def test_a_table_is_a_sweep_of_its_rows(tmp_path):
    frame = pd.DataFrame({"r": [2, 3, 2], "add": [False, False, True]})
    run = fe.simulate(growth(**frame, past=[1]), {"x": frame.r}, t_end=1)
    assert_array_equal(run.x.sel(time=1), [4, 9, 5])
    assert run.x.dims == ("row", "time") and list(run.r) == [2, 3, 2]

    frame.index = pd.Index(["now", "fast", "imports"], name="scenario")
    model = growth(r=fe.Seasonal(frame.r, 1, 4), add=frame["add"], past=fe.Lag(frame.r))
    run = fe.simulate(model, {"x": 1}, t_end=1, out=tmp_path / "a.nc")
    assert run.x.sel(scenario="imports", time=1) == 5
    assert list(xr.load_dataset(tmp_path / "a.nc").scenario) == list(frame.index)
    days = pd.date_range("2020", periods=2)
    for index in days, days.date, days.astype(str), days - days[0], pd.Index([0, 1], name="time"):
        with pytest.raises(ValueError, match="fe.Series.from_pandas"):
            growth(r=pd.Series([1, 2], index), past=[1])


def test_named_scenarios():
    masks = fe.axis("scenario", {"none": 0, "masks": 0.25})
    run = fe.simulate(growth(r=4 * (1 - masks), past=[1]), {"x": 1}, t_end=1)
    assert run.x.sel(scenario="masks", time=1) == 3


def test_results_go_back_in():
    model = vaccine(beta=7)
    found = fe.equilibria(model)
    run = fe.simulate(model, found, t_end=5, h=0.1)
    assert_allclose(run.I.sel(time=5), found.I[:3], atol=1e-12)
    assert found.I[2] == fe.simulate(model, found.isel(equilibrium=2), t_end=0, h=1).I

    model = ricker(r=fe.axis("r", [1.5, 2.3]))
    cycles = fe.attractor(model, {"x": 0.3}, t_end=500)
    assert_allclose(fe.simulate(model, cycles, t_end=2).x[:, -1], cycles.x[:, -1])
    assert fe.simulate(ricker(r=2.3), cycles.sel(r=2.3), t_end=0).x == cycles.x[1, -1]


def test_a_run_goes_on_in_its_own_season():
    model = ricker(r=fe.Seasonal(1, 0.5, 4))
    whole = fe.simulate(model, {"x": 0.3}, t_end=9)
    assert_allclose(fe.simulate(model, whole.sel(time=5), t0=5, t_end=9).x, whole.x[5:])
    for then in whole.sel(time=5), {"x": whole.x.sel(time=5)}:
        with pytest.raises(ValueError, match="give t0=5"):
            fe.simulate(model, then, t_end=9)
    assert fe.simulate(model, whole.sel(time=5), t0=0, t_end=1).x[0] == whole.x[5]
    assert_allclose(fe.simulate(model, whole.sel(time=4), t_end=5).x, whole.x[4:])


def test_a_delayed_run_needs_its_past_too():
    model = growth(r=2, past=[0.5, 0.5])
    first, whole = (fe.simulate(model, {"x": 1}, t_end=t) for t in (3, 5))
    assert_allclose(fe.simulate(model, first, t0=3, t_end=5).x, whole.x[3:])
    with pytest.raises(ValueError, match="history="):
        fe.simulate(model, first.isel(time=-1), t0=3, t_end=4)
    held = fe.simulate(model, first.isel(time=-1), t0=3, t_end=5, history={})
    assert_allclose(held.x, fe.simulate(model, {"x": first.x[-1].item()}, t_end=2).x)


def test_a_phase_portrait():
    model = vaccine(beta=7)
    run = fe.simulate(model, {"V": 0.5, "I": fe.axis("I0", [0.001, 0.3])}, t_end=50, h=0.1)
    ax = fe.plot.phase(run, "V", "I", equilibria=(found := fe.equilibria(model)))
    assert_array_equal(ax.lines[1].get_xydata().T, [run.V[1], run.I[1]])
    marks = {line.get_gid(): line.get_ydata() for line in ax.lines[2:]}
    assert_array_equal(marks["stable"], found.I[[0, 2]])
    assert_array_equal(marks["unstable"], found.I[[1]])
    plt.close("all")


def test_flags_contours_and_other_coordinates():
    r, start = fe.axis("r", [1.5, 2.3, 2.6, 3.5]), fe.axis("x0", [0.3, 0.4])
    cycles = fe.attractor(ricker(r=r), {"x": start}, t_end=2000)
    for name, words in ("period", ["1", "2", "4", "none"]), ("motion", ["periodic", "chaotic"]):
        ax = fe.plot.field(cycles, name)
        assert [text.get_text() for text in ax.get_legend().get_texts()] == words
    ax = fe.plot.field(cycles.assign(R0=np.exp(-r)), "x_max", x="R0", contours=[2])
    assert ax.get_xlabel() == "R₀" and ax.get_xlim()[1] < 0.5
    assert [text.get_text() for text in ax.texts] == ["2"]
    plt.close("all")


def test_each_signature_fits_on_a_screen():
    things = (getattr(fe, name) for name in fe.__all__)
    assert max(len(str(inspect.signature(x))) for x in things if callable(x)) < 320
