"""What resuming relies on: equal calls hash alike in every process, and changed ones do not."""

import enum
import math
import threading

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from cases import python
from scipy.interpolate import CubicSpline, RegularGridInterpolator, interp1d

import fastepi as fe
from fastepi.compiler.lower import rule
from fastepi.compiler.source.fingerprint import examine

SCRIPT = """
    import functools, sys
    import numpy as np, scipy.stats, fastepi as fe
    import wave  # the user's own, beside this script
    from fastepi.compiler.source.fingerprint import fingerprint
    from fastepi.compiler.source.snapshot import bound_now

    def imports(t):
        from wave import K
        return K

    def attribute(t):
        return attribute.k
    attribute.k = wave.K

    class Wrapper:
        def __init__(self, k):
            functools.update_wrapper(self, np.cos)
            self.k = k
        def __call__(self, t):
            return self.k

    class Holder:
        def rate(self, t):
            return getattr(self.module, "K")
    holder = Holder()
    holder.module = wave

    cases = [
        imports, attribute, Wrapper(wave.K), holder.rate, wave.rate, (lambda t, m: m.K, wave),
        functools.partial(scipy.stats.norm.cdf, loc=wave.K), scipy.stats.gamma(wave.K).cdf,
    ]
    print(*(fingerprint(bound_now(case)) for case in cases))
"""


@pytest.mark.slow
def test_a_fingerprint_follows_every_way_to_reach_a_value(tmp_path):
    def prints(K):
        (tmp_path / "wave.py").write_text(f"K = {K}\ndef rate(t):\n    return K\n")
        return python(SCRIPT, tmp_path, PYTHONDONTWRITEBYTECODE="1").split()

    first, again, changed = prints(2), prints(2), prints(3)
    assert first == again
    assert [a == b for a, b in zip(first, changed, strict=True)] == [False] * 8


def climate(heat):
    days = pd.date_range("2020-01-01", periods=3)
    return xr.Dataset({"heat": ("day", [1.0, heat, 3])}, {"day": days, "site": "Lisbon"})


def on_disk(heat, path):
    climate(heat).to_netcdf(path)
    return path


def as_zarr(heat, path):
    climate(heat).drop_vars("site").to_zarr(path, zarr_format=2, consolidated=False)
    return zarr.open_group(path, mode="r")


def as_npz(heat, path):
    np.savez(path.with_suffix(".npz"), heat=[1.0, heat])
    return np.load(path.with_suffix(".npz"))


# How to make each kind of data, and how a function might use it.
DATA = {
    "opened": (lambda x, path: xr.open_dataset(on_disk(x, path)), lambda x: x.load()),
    "chunked": (
        lambda x, path: xr.open_dataset(on_disk(x, path), chunks=1).heat,
        lambda x: x.sel(day="2020-01-02").values,
    ),
    "tree": (lambda x, path: xr.DataTree.from_dict({"a": climate(x)}), lambda x: x["a"].heat),
    "netCDF4": (lambda x, path: netCDF4.Dataset(on_disk(x, path)), lambda x: x["heat"][:]),
    "zarr": (as_zarr, lambda x: x["heat"][:]),
    "npz": (as_npz, lambda x: x["heat"]),
    "frame": (lambda x, path: climate(x).to_dataframe(), lambda x: x.loc["2020-01-02"]),
    "series": (lambda x, path: climate(x).heat.to_series(), lambda x: x.index.freqstr),
    "masked": (lambda x, path: np.ma.masked_equal([1.0, 2], x), lambda x: x.mean()),
    "spline": (lambda x, path: CubicSpline([0, 1, 2], [1, x, 3]), lambda x: x(0.5)),
    "interp1d": (lambda x, path: interp1d([0, 1, 2], [1, x, 3]), lambda x: x(0.5)),
    "grid": (lambda x, path: RegularGridInterpolator([[0, 1]], [1.0, x]), lambda x: x([0.5])),
    "locked": (lambda x, path: {"lock": threading.Lock(), "heat": x}, lambda x: x["heat"]),
}


@pytest.mark.parametrize("kind", DATA)
def test_a_fingerprint_is_of_values_wherever_they_are_kept_and_however_they_were_used(
    kind, tmp_path
):
    make, use = DATA[kind]
    first, again, changed = (make(x, tmp_path / f"{k}.nc") for k, x in enumerate([2.0, 2.0, 2.5]))
    use(again)
    assert examine([first]).unread == ""
    assert examine([first]) == examine([again]) != examine([changed])


def test_what_cannot_be_read_is_named_and_never_the_same():
    numbers = (x for x in range(3))
    assert examine([numbers]).unread == "builtins.generator"
    assert examine([{1, numbers}]).unread
    assert examine([numbers]).digest != examine([numbers]).digest


def test_a_lazy_result_keeps_the_objects_that_its_model_read():
    settings = {"gain": 2.0}
    model = fe.model(states="x")(lambda x: settings["gain"] * x + int(x) * 2)()
    run = fe.simulate(model, {"x": 1}, t_end=1, lazy=True)
    settings["gain"] = 5.0
    rule._lowered.cache_clear()  # as on a worker, which reads the function for itself
    assert run.x.values[-1] == 4
    assert fe.simulate(model, {"x": 1}, t_end=1).x[-1] == 7


def test_edits_between_small_calls_are_seen(monkeypatch):
    class Strain(enum.Enum):
        FIRST = 1

    def decay(x, a=1.0, *, b=1.0):
        return x * a * b * Strain.FIRST.c * math.d

    def factor():
        return fe.simulate(define(), {"x": 1}, t_end=1).x[-1].item()

    Strain.FIRST.c, define = 1.0, fe.model(states="x")(decay)
    monkeypatch.setattr(math, "d", 1.0, raising=False)
    assert factor() == 1
    decay.__defaults__, decay.__kwdefaults__ = (2.0,), {"b": 3.0}
    assert factor() == 6
    Strain.FIRST.c = 5.0
    assert factor() == 30
    math.d = 7.0
    assert factor() == 210
