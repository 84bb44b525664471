"""A seed gives the same bits however a sweep is cut, saved, interrupted or continued."""

import pickle
import random

import cloudpickle
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from chance_cases import START, seasonal_town
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi.sweep.storage.draft import Draft

MEANS = fe.axis("mean", [1.25, 1.26, 2])


def run(initial=START, t_end=60, **options):
    return fe.simulate(seasonal_town(MEANS), initial, t_end=t_end, **options)


@pytest.fixture(scope="module")
def whole():
    return run(repeats=40, seed=5)


def test_chunks_saved_times_and_single_repeats(whole):
    assert whole.I.dims == ("mean", "repeat", "time") and whole.fastepi_seed == 5
    xr.testing.assert_identical(run(repeats=40, seed=5, chunks=7, lazy=True).compute(), whole)
    assert_array_equal(run(repeats=40, seed=5, save_at=[9, 30]).I, whole.I.sel(time=[9, 30]))
    xr.testing.assert_equal(run(repeats=[17, 3], seed=5), whole.sel(repeat=[17, 3]))
    alone = fe.simulate(seasonal_town(2), START, t_end=60, repeats=[17], seed=5)
    assert_array_equal(alone.I, whole.I.sel(mean=2, repeat=[17]))
    assert (run(repeats=40, seed=6).I != whole.I).any()


def test_a_run_can_be_continued(whole):
    half = whole.sel(time=25)
    rest = run({"S": half.S, "I": half.I}, t0=25, repeats=40, seed=5)
    assert_array_equal(rest.I, whole.I.sel(time=slice(25, None)))
    assert_array_equal(run(half, t0=25, seed=5).I, rest.I)


def test_scenarios_share_their_chance_only_with_repeats(whole):
    last = whole.I.isel(time=20)
    assert np.corrcoef(last[0], last[1])[0, 1] > 0.9
    start = START | {"I": xr.DataArray(np.full(300, 8), dims="copy")}
    apart = run(start, t_end=20, seed=5)
    assert abs(np.corrcoef(apart.I[0, :, -1], apart.I[1, :, -1])[0, 1]) < 0.2
    xr.testing.assert_identical(run(start, t_end=20, seed=5, chunks=70), apart)


@pytest.mark.parametrize("out", ["a.nc", "a.zarr"])
def test_a_seed_that_was_drawn_is_kept_and_resumes(out, tmp_path, monkeypatch):
    stored, add = [], Draft.add

    def until_the_disk_is_full(self, number, result):
        stored.append(number)
        if len(stored) == 3:
            raise OSError("No space left on device")
        add(self, number, result)

    monkeypatch.setattr(Draft, "add", until_the_disk_is_full)
    with pytest.raises(OSError, match="No space"):
        run(repeats=40, chunks=20, out=tmp_path / out)
    resumed = run(repeats=40, chunks=20, out=tmp_path / out)
    assert stored.count(stored[0]) == 1
    xr.testing.assert_equal(run(repeats=40, seed=resumed.fastepi_seed), resumed)
    with xr.open_dataset(
        tmp_path / out, **({"consolidated": False} if "zarr" in out else {})
    ) as file:
        assert file.fastepi_seed == resumed.fastepi_seed
    assert run(repeats=1, out=tmp_path / out).fastepi_seed != resumed.fastepi_seed


def test_its_plan_can_be_sent_to_a_worker(whole):
    lazy = run(repeats=40, seed=5, lazy=True)
    assert_array_equal(pickle.loads(cloudpickle.dumps(lazy)).I, whole.I)


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw", [lambda: np.random.beta(1, 1), lambda: random.random(), lambda: np.random.laplace()]
)
def test_any_other_draw_runs_but_takes_no_seed(draw):
    model = fe.model(states=("x", "y"))(lambda x, y: (draw(), np.random.random()))()
    result = fe.simulate(model, {"x": 0, "y": 0}, t_end=2, repeats=5)
    assert len(np.unique(result.x[:, 1:])) == 10 and "fastepi_seed" not in result.attrs
    with pytest.raises(ValueError, match="no seed reaches"):
        fe.simulate(model, {"x": 0, "y": 0}, t_end=2, seed=1)


def test_a_helpers_loop_may_be_of_any_length_and_is_left_alone_where_it_is_not_reached():
    def counted(n):
        k = 0
        while k != n:
            k += 1
        return k

    model = fe.model(states="x")(lambda x, n: counted(n) if n > 0 else np.random.normal(3, n / 1e9))
    run = fe.simulate(model(n=fe.axis("n", [-1, 70_000])), {"x": 0}, t_end=1)
    assert_allclose(run.x[:, 1], [3, 70_000])


def test_a_function_that_seeds_itself_keeps_numbas_generator():
    @fe.model(states="x")
    def own(x):
        np.random.seed(4)
        return np.random.random()

    assert fe.simulate(own(), {"x": 0}, t_end=1).x[1] == np.random.RandomState(4).random()


@pytest.mark.slow
def test_a_generator_of_the_users_is_refused():
    rng = np.random.default_rng()
    with pytest.raises(TypeError, match="cannot be compiled"):
        fe.model(states="x")(lambda x: rng.integers(2) + np.random.poisson(x))()


def test_a_draw_in_a_vector_field_is_no_sde():
    model = fe.ode(states="x")(lambda x: np.random.normal())()
    with pytest.raises(ValueError, match="no stochastic differential equation"):
        fe.simulate(model, {"x": 0}, t_end=1, h=1, seed=1)
    assert fe.simulate(model.mean_field(), {"x": 2}, t_end=1, h=1).x[-1] == 2


@pytest.mark.parametrize(
    ("options", "error"),
    [
        *(({"seed": x}, TypeError) for x in (1.5, "a", True, np.random.default_rng(0))),
        *(({"seed": x}, ValueError) for x in (-1, 2**63)),
        *(({"repeats": x}, TypeError) for x in ("a", True, [[1]], {1: 2})),
        *(({"repeats": x}, ValueError) for x in (0, 2.5, [], [1, 1], [-1], 10**13, np.nan)),
    ],
)
def test_bad_input(options, error):
    with pytest.raises(error, match=next(iter(options))):
        run(**options)


def test_repeats_are_drawn_as_a_median_with_bands(whole):
    ax = fe.plot.trajectories(whole, states="I")
    assert_array_equal([line.get_ydata() for line in ax.lines], whole.I.median("repeat"))
    widest = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert widest.max() == pytest.approx(whole.I[0].quantile(0.975, "repeat").max())
    plt.close("all")


def test_a_count_that_is_split_with_its_remainder_is_kept_whole_in_the_mean_field():
    @fe.model(states=("a", "b"))
    def split(a, b):
        k = np.random.poisson(1.8)
        return k // 2, k // 2 + k % 2

    end = fe.simulate(split().mean_field(), {"a": 0, "b": 0}, t_end=1).isel(time=-1)
    assert float(end.a + end.b) == pytest.approx(1.8)
