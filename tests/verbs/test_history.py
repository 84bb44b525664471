"""`history=`: a delayed run that is continued equals the whole one."""

import cases
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastepi as fe


def field(x, past):
    return 0.7 * x * (1 - past)


logistic = fe.ode(states="x", delays={"past": lambda x, c=1: c * x})(field)
culled = fe.ode(states="x", delays={"past": lambda x: x}, pulses={"cull": lambda x: x / 2})(field)
aged = fe.ode(states="x", dims={"x": "age"}, delays={"past": lambda x: x[::-1]})(field)
LAGGED = logistic(past=fe.Lag(2))
AGES = xr.DataArray([1.0, 2.1], {"age": ["young", "old"]})


def first_half(model=LAGGED, h=0.25, **options):
    return fe.simulate(model, {"x": 0.1}, h=h, t_end=10, **options)


def second_half(history, model=LAGGED, h=0.25, t0=10, **options):
    start = {"x": history.x.isel(time=-1) if isinstance(history, xr.Dataset) else 0.1}
    return fe.simulate(model, start, h=h, t0=t0, t_end=20, history=history, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (LAGGED, {}),
        (LAGGED, {"h": [0.25, 0.5], "save_every": 0.25}),
        (logistic(past=fe.Lag(fe.axis("tau", np.linspace(0, 2, 9)))), {"chunks": 2}),
        (logistic(past=fe.Delay(lambda t: t, 3), c=fe.Seasonal(1, 0.5, 3)), {"scheme": "euler"}),
        (logistic(past=fe.Lag(1.1), c=fe.Series([0, 20], [1, 2])), {}),
        (culled(past=fe.Lag(2), cull=fe.Every(fe.axis("every", [1, 1.7]))), {}),
        (culled(past=fe.Lag(9), cull=fe.At([1, 10, 12])), {}),
        (aged(past=fe.Lag(AGES * fe.axis("scale", [0.5, 1]))), {"lazy": True}),
    ],
)
def test_a_delayed_run_can_be_continued(model, options):
    whole = fe.simulate(model, {"x": 0.1}, **{"h": 0.25} | options, t_end=20)
    rest = second_half(first_half(model, **options), model, **options)
    assert_allclose(rest.x, whole.x.sel(time=rest.time), rtol=1e-10)


def test_from_a_file_to_a_file_with_new_axes(tmp_path):
    starts = fe.axis("start", [0.1, 0.2, 0.3])
    fe.simulate(LAGGED, {"x": starts}, h=0.25, t_end=10, out=tmp_path / "first.nc")
    later = logistic(past=fe.Lag(2), c=fe.axis("c", [1, 2]))
    with xr.open_dataset(tmp_path / "first.nc") as first:
        rest = second_half(first, later, out=tmp_path / "rest.nc", chunks=1)
    whole = fe.simulate(LAGGED, {"x": starts}, h=0.25, t_end=20)
    assert_allclose(rest.x.sel(c=1), whole.x[:, 40:], rtol=1e-10)


def test_a_finer_history_serves_a_longer_step():
    fine = fe.simulate(LAGGED, {"x": 0.1}, h=0.01, t_end=20).x[-1]
    assert_allclose(second_half(first_half(h=0.01), h=0.025).x[-1], fine, rtol=1e-3)


@pytest.mark.parametrize("scale", [1, np.array([1, 2]), fe.axis("scale", [1, 2])])
def test_a_history_may_be_a_function_of_time(scale):
    dims = {"x": "age"} if isinstance(scale, np.ndarray) else None

    @fe.model(states="x", dims=dims, delays={"past": lambda x: x})
    def ricker(x, past):
        return x * np.exp(0.3 * (1 - past))

    x = [(0.5 + 0.1 * t) * np.asarray(scale) for t in range(-3, 1)]
    for _ in range(12):
        x.append(x[-1] * np.exp(0.3 * (1 - x[-4])))
    history = {"x": lambda t: scale * (0.5 + 0.1 * (t - 7))}
    run = fe.simulate(ricker(past=fe.Lag(3)), {"x": 0.5 * scale}, t0=7, t_end=19, history=history)
    assert_allclose(run.x, np.transpose(x[3:]), rtol=1e-10)


def test_the_published_delay_can_be_continued():
    model, start = cases.delayed(), cases.DELAY_START
    whole = fe.simulate(model, start, t_end=30)
    first = whole.sel(time=slice(None, 15))
    last = {name: first[name][-1] for name in start}
    assert_allclose(fe.simulate(model, last, t0=15, t_end=30, history=first).I, whole.I[15:])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: second_half(first_half().sel(time=slice(9, None))), "history is too short"),
        (lambda: second_half(first_half(save_every=1)), "history is too coarse.*every 1"),
        (lambda: second_half(first_half(), h=0.125), "history is too coarse"),
        (lambda: second_half(first_half(h=0.5, save_every=0.25)), "too coarse.*earlier steps"),
        (lambda: second_half(first_half(), t0=0), "history ends at t = 10, but t0 is 0"),
        (lambda: second_half({"y": np.cos}), "history: field has no state 'y'"),
        (lambda: second_half({"x": lambda t: np.nan}), "history x at t = .*NaN"),
        (lambda: second_half([0.1]), "history is .*dict"),
        (lambda: second_half({}, fe.ode(states="x")(field)(past=1)), "has no delays"),
        (
            lambda: second_half({}, logistic(past=fe.Lag(2), c=fe.Series([9, 20], [1, 1]))),
            "with history, c has data",
        ),
    ],
)
def test_a_history_that_will_not_do_is_refused_by_name(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
