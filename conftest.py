import gc
import os
import shutil
import tempfile

import pytest
from hypothesis import settings

gc.set_threshold(
    100_000
)  # numba makes many objects, and collecting them often takes a tenth longer
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


def pytest_configure(config):
    """One fresh compile cache for the run, which workers and subprocesses inherit."""
    if "FASTEPI_CACHE_DIR" not in os.environ:
        folder = os.environ["FASTEPI_CACHE_DIR"] = tempfile.mkdtemp(prefix="fastepi-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
