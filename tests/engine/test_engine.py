"""Vectorisation, leaping, the floating-point mode and the compile cache."""

import platform
import re
import shutil

import numpy as np
import pytest
from cases import (
    DELAY_START,
    ECO_START,
    ROOT,
    SYSTEMS,
    delayed,
    ecoepi,
    output_of,
    python,
    start_python,
)
from numpy.testing import assert_array_equal

import fastepi as fe
from fastepi.engine import driver, lanes
from fastepi.engine.kernel import Segment

HOT = "stepping", "_tallying", "_growing", "_multiplying"


@pytest.fixture
def kernels(monkeypatch):
    """Every kernel that runs during the test."""
    used = []
    monkeypatch.setattr(
        lanes, "compiled", lambda kernel: used.append(kernel) or driver.compiled(kernel)
    )
    return used


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_lane_loop_is_vectorised(name, kernels):
    build, start = SYSTEMS[name]
    model = build(fe.axis("beta0", [1, 2]))
    fe.simulate(model, start, t_end=2)
    fe.simulate(model, start, t_end=0.2, h=0.1, scheme="rk4")
    fe.threshold_map(model, start, t_end=2, h=[1, 0.7**0.5])
    hot = {k for k in kernels if k.body.function.__name__ in HOT}
    on_fixed_point = ["_multiplying"] if name != "delayed" else []
    expected = ["_growing", *on_fixed_point, "_tallying", "stepping", "stepping"]
    assert sorted(k.body.function.__name__ for k in hot) == expected
    for kernel in hot:
        code = driver.llvm_code(kernel)
        assert "fmul contract <16 x double>" in code
        assert not re.search(r"call (contract )?double @(?!llvm.fabs)", code)


def test_a_new_grid_or_new_values_compile_nothing(kernels):
    fe.simulate(ecoepi(fe.axis("b", [1, 2])), ECO_START, t_end=2)
    other = ecoepi(fe.axis("c", np.arange(300)), mu=0.3, eta=fe.Seasonal(1, 0.1, 7, 2))
    fe.simulate(other, ECO_START | {"S": fe.axis("S0", [1, 2])}, h=[0.1, 0.7], t_end=9)
    assert len(set(kernels)) == 1


@pytest.mark.parametrize("name", [*SYSTEMS, "long delay"])
@pytest.mark.parametrize("cells", [40, 260])  # a few blocks, and many
def test_leaping_gives_the_bits_of_stepping_all_the_way(name, cells, monkeypatch):
    long_delay = lambda beta: delayed(beta=beta, delay=[0.5] + [0] * 38 + [0.5]), DELAY_START
    build, start = SYSTEMS.get(name, long_delay)
    model = build(fe.axis("beta0", np.linspace(0.05, 3, cells)))
    h = 1 if name == "long delay" else fe.axis("h", [0.5, 1, 0.7**0.5])
    options = dict(h=h, t_end=30_007, save_at=[7003, 19_000, 30_007])
    taken, run = [], lanes.Lanes._run

    def counting(self, work, *rest, **record):
        todo = Segment(*work.segments.T)
        taken.append(((todo.last - todo.first) * (todo.end - todo.begin)).sum())
        run(self, work, *rest, **record)

    monkeypatch.setattr(lanes.Lanes, "_run", counting)
    leaping = fe.simulate(model, start, **options)
    assert 0 < sum(taken) < 0.8 * cells * leaping.step.isel(time=-1).sum()
    monkeypatch.setattr("fastepi.analysis.runs.stepping._WORTH_LEAPING", np.inf)
    assert_array_equal(leaping.to_array(), fe.simulate(model, start, **options).to_array())


def test_a_state_that_repeats_while_its_history_does_not_is_stepped():
    """For thousands of steps nothing moves, until an old outbreak comes through the delay."""
    model = delayed(beta=fe.axis("beta", np.linspace(1, 2, 64)), delay=[0] * 4000 + [1])
    start = dict(S=3, I=0, R=0, I_past=[1, 0])
    assert (fe.simulate(model, start, t_end=4100, save_at=[4100]).I > 0).all()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="only there are subnormals slow")
def test_subnormals_are_flushed_inside_and_kept_outside():
    import dask

    with dask.config.set(scheduler="synchronous"):
        assert fe.simulate(ecoepi(0.1), ECO_START, t_end=3000).I[-1] == 0
    assert np.float64(3e-308) / 8 > 0


SMALL_MAP = """
    import fastepi as fe, cases
    from fastepi.compiler.codegen import native
    built, optimised = [], native.optimised
    native.optimised = lambda *args: built.append(1) or optimised(*args)
    I = cases.state_at(cases.ecoepi(), cases.ECO_START, 100)[1]
    print(f"{I:.10f}", int(bool(built)))
"""


@pytest.mark.slow
def test_the_cache_survives_cold_starts_damage_and_other_cpus(tmp_path):
    cache = dict(FASTEPI_CACHE_DIR=str(tmp_path / "cache"))
    cold = [start_python(SMALL_MAP, tmp_path, **cache) for _ in range(3)]
    assert {output_of(process).split()[0] for process in cold} == {"0.0772692716"}
    assert python(SMALL_MAP, tmp_path, **cache) == "0.0772692716 0"
    other_cpu = dict(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")
    assert python(SMALL_MAP, tmp_path, **cache, **other_cpu) == "0.0772692716 1"
    for path in (tmp_path / "cache").iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert python(SMALL_MAP, tmp_path, **cache) == "0.0772692716 1"


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    assert (
        python(SMALL_MAP, tmp_path, FASTEPI_CACHE_DIR=str(tmp_path / "file" / "cache"))
        == "0.0772692716 1"
    )


@pytest.mark.slow
def test_an_edit_to_the_source_is_never_stale(tmp_path):
    shutil.copytree(ROOT / "fastepi", tmp_path / "fastepi")  # a script's folder comes first
    path = tmp_path / "fastepi" / "parameters" / "terms.py"
    path.write_text(path.read_text().replace("1 + amplitude * wave", "1 - amplitude * wave"))
    fe.simulate(ecoepi(), ECO_START, t_end=1)  # the cache now holds the unedited kernel
    value, compiles = python(SMALL_MAP, tmp_path).split()
    assert value != "0.0772692716" and compiles == "1"
