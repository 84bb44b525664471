"""Whatever xarray gives comes back as it went in: in memory, lazily, and from both formats."""

import json
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import ECO_START, ecoepi, opened
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi.sweep.storage.draft import Draft

pytestmark = pytest.mark.usefixtures("in_tmp_path")
FILES = ["a.nc", "a.zarr"]
WAYS = {"memory": {}, "lazy": {"lazy": True}} | {out: {"out": out} for out in FILES}
each_way = pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)


def run(model, start=ECO_START, **options):
    return fe.simulate(model, start, **{"t_end": 4, **options})


@given(
    start=st.integers(-999, 9999),
    step=st.integers(-99, 99).filter(bool),
    places=st.integers(0, 5),
    count=st.integers(1, 3000),
)
def test_an_axis_from_arange_has_the_decimals_that_were_meant(start, step, places, count):
    meant = [float(Decimal(start + k * step).scaleb(-places)) for k in range(count)]
    ten = 10**places
    values = np.arange(start / ten, (start + (count - 0.5) * step) / ten, step / ten)
    assert count < 3 or fe.axis("x", values).values.tolist() == meant
    assert_allclose(fe.axis("x", values), meant, rtol=1e-12, atol=1e-12)


def test_an_axis_keeps_what_no_decimal_explains():
    for values in (np.arange(0, 1, 1 / 7), np.arange(np.pi, 4, 0.1), np.arange(1e-15, 1, 0.25)[:3]):
        assert fe.axis("x", values)[0] == values[0]
        assert_allclose(fe.axis("x", values), values, rtol=1e-14)
    assert fe.axis("x", np.linspace(1, 1e-20, 11))[-1] == 1e-20
    assert run(ecoepi(fe.axis("x", np.arange(2.5, 4, 0.01)))).sel(x=3.2).x == 3.2


@each_way
def test_stacked_axes_stay_stacked(way):
    beta0, mu = fe.axis("beta0", [1.0, 3]), fe.axis("mu", [0.1, 0.2, 0.3])
    cells = xr.Dataset(coords={"beta0": beta0, "mu": mu}).stack(cell=["beta0", "mu"])
    result = run(ecoepi(cells.beta0, mu=cells.mu), chunks=4, **way)
    assert result.indexes["cell"].equals(cells.indexes["cell"])
    xr.testing._assert_internal_invariants(result, check_default_indexes=True)
    expected = run(ecoepi(beta0, mu=mu)).I
    xr.testing.assert_allclose(result.I.unstack().transpose(*expected.dims), expected)
    if "out" in way:
        stored = opened(way["out"]).set_index(cell=["beta0", "mu"])
        xr.testing.assert_equal(stored, result)


@each_way
def test_a_result_can_be_continued_again_and_again(way):
    model, h = ecoepi(fe.axis("beta0", [1.0, 3])), [0.1, 0.5]
    start = ECO_START
    for t0 in (0, 2, 4):
        result = run(model, start, h=h, t0=t0, t_end=t0 + 2, **way)
        if t0:
            assert_array_equal(result.initial_I.transpose(*start["I"].dims), start["I"])
        start = result.isel(time=-1)
    assert set(result.coords) == {"beta0", "h", "time", "step", *(f"initial_{x}" for x in "SIP")}
    assert_allclose(start.I, run(model, h=h, t_end=6).I.sel(time=6), rtol=1e-10)


PLAIN = {"units": "1/day", "range": np.array([0.5, 2]), "count": np.int32(3), "tags": ["a", "bc"]}
AWKWARD = {
    "cases/100k": 12.5,
    "units": "days since infection",
    "scale_factor": 10,
    "_FillValue": "none",
    "coordinates": "elsewhere",
    "checked": True,
    "missing": None,
    "nested": {"a": [1, 2]},
    "huge": 10**30,
    "matrix": np.eye(2),
    "nul": "a\0b",
    7: "seven",
}


@each_way
@pytest.mark.parametrize("attrs", [PLAIN, AWKWARD], ids=["plain", "awkward"])
def test_a_coordinates_attributes_come_back(way, attrs):
    coords = {"lag": ("lag", [0.1, 0.2], attrs), "size": ("lag", [5, 6], attrs)}
    result = run(ecoepi(xr.DataArray([1.0, 2], coords, "lag")), **way)
    for name, (_, values, _) in coords.items():
        assert result[name].values.tolist() == values
        np.testing.assert_equal(result[name].attrs, {"long_name": name, **attrs})
        if "out" in way:
            stored = opened(way["out"])[name]
            assert stored.values.tolist() == values
            kept = stored.attrs | json.loads(stored.attrs.get("fastepi_attrs", "{}"))
            np.testing.assert_equal([kept[str(key)] for key in attrs], list(attrs.values()))


LABELS = {
    "dates": pd.date_range("2020-01-01", periods=2),
    "no leap years": xr.date_range("2020-01-01", periods=2, calendar="noleap"),
    "durations": pd.to_timedelta([1, 2], "D"),
    "switches": [False, True],
    "categories": pd.CategoricalIndex(["rural", "urban"]),
    "text": pd.Index(["Évora", "Porto"]),
}


@pytest.mark.slow
@each_way
@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_any_kind_come_back(way, kind):
    beta0 = xr.DataArray([1.0, 2], {"x": LABELS[kind]}, "x")
    beta0.x.attrs["units"] = "none"
    result = run(ecoepi(beta0), **way)
    assert result.indexes["x"].equals(beta0.indexes["x"]) and result.x.dtype == beta0.x.dtype
    if "out" in way:
        assert list(opened(way["out"]).indexes["x"]) == list(beta0.indexes["x"])


@pytest.mark.parametrize("out", FILES)
def test_labels_that_no_file_holds_are_refused_before_the_work(out, monkeypatch, in_tmp_path):
    beta0 = xr.DataArray([1.0, 2], {"band": [frozenset("a"), frozenset("b")]}, "band")
    assert run(ecoepi(beta0)).beta[1] == 2
    monkeypatch.delattr(Draft, "add")
    with pytest.raises(ValueError, match="cannot hold the coordinate 'band'"):
        run(ecoepi(beta0), out=out)
    assert not list(in_tmp_path.iterdir())


def test_a_swept_numbers_units_reach_its_coordinate_and_leave_the_axis_alone():
    beta0 = fe.axis("beta0", [1.0, 2]).assign_attrs(units="1/day")
    result = run(ecoepi(beta0, mu=(beta0 / 10).assign_attrs(units="1/year")))
    assert (result.beta0.units, result.mu.units) == ("1/day", "1/year")
    assert beta0.beta0.attrs == {}


@fe.model(states=("S", "I"), infected="I", dims={"S": "age", "I": "age", "C": ("age", "contact")})
def aged(S, I, beta, C):
    force = beta * (C @ I)
    S = (S + 0.02) / (1.02 + force)
    return S, (I + force * S) / 1.22


def aged_sweep(ages, cells=5):
    C = xr.DataArray([[2.0, 1, 0], [1, 1, 1], [0, 1, 3]], {"age": ages, "contact": ages})
    C.age.attrs["units"] = "years"
    return aged(beta=fe.axis("beta0", np.linspace(0.1, 0.5, cells)), C=C)


@pytest.mark.slow
@each_way
@pytest.mark.parametrize("ages", [[0, 15, 65], ["child", "adult", "65+"]], ids=["numbers", "text"])
def test_the_dimensions_of_array_states_are_whole_in_every_chunk(way, ages):
    start = {"S": 0.9, "I": fe.axis("I0", [0.01, 0.1])}
    for verb in (fe.simulate, partial(fe.attractor, samples=4)):
        expected = verb(aged_sweep(ages), start, t_end=20)
        result = verb(aged_sweep(ages), start, t_end=20, chunks=3, **way)
        assert result.I.dims[:3] == ("beta0", "I0", "age") and list(result.age) == ages
        assert result.age.units == "years"
        xr.testing.assert_identical(result, expected)
        if "out" in way:
            xr.testing.assert_identical(opened(way["out"]), expected)
    end = run(aged_sweep(ages), start, t_end=2, **way).isel(time=-1)
    assert_array_equal(run(aged_sweep(ages), end, t0=2).I, run(aged_sweep(ages), start).I[..., 2:])


@pytest.mark.slow
@each_way
def test_an_array_states_orbit_is_over_the_models_axes_alone(way):
    model, start = aged_sweep([0, 15, 65]), {"S": 0.9, "I": fe.axis("I0", [0.01, 0.1])}
    result = fe.threshold_map(model, start, t_end=20, chunks=3, **way)
    assert result.S_free.dims == ("beta0", "age")
    assert_allclose(result.S_free, 1, rtol=1e-8)
    xr.testing.assert_identical(result, fe.threshold_map(model, start, t_end=20))


def test_the_size_of_a_chunk_counts_the_elements_of_arrays():
    lazy = run(aged_sweep([0, 15, 65], cells=4000), {"S": 0.9, "I": 0.01}, t_end=2000, lazy=True)
    assert 2**24 < lazy.S.data.blocks[0].nbytes + lazy.I.data.blocks[0].nbytes <= 2**25
