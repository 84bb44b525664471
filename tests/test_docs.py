"""The README's example, the manual's code blocks and the scripts all run."""

import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from cases import ROOT

from fastepi import Outcome, Region

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if "```python\n" in page.read_text()]


def blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


def run_script(path, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    runpy.run_path(str(path), run_name="__main__")
    plt.close("all")


def test_the_readmes_example_is_the_demo(in_tmp_path, monkeypatch, capsys):
    exec(blocks(ROOT / "README.md")[0], {})
    result = xr.load_dataset("map.nc")
    assert dict(result.sizes) == {"beta0": 296, "h": 50, "I0": 3}
    assert not ((result.region == Region.EXTINCTION) & (result.outcome == Outcome.PERSISTENT)).any()
    assert not ((result.region == Region.PERSISTENCE) & (result.outcome == Outcome.EXTINCT)).any()
    assert (result.outcome >= Outcome.UNRESOLVED).mean() < 0.02

    run_script(ROOT / "sweeps" / "example.py", monkeypatch)
    assert re.search(r"local_extinction +48.9%", capsys.readouterr().out)
    xr.testing.assert_identical(xr.load_dataset("output/map.nc"), result)
    assert plt.imread("output/map.png").std() > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page):
    """A block's own assertions check what the page says of it."""
    scope = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), scope)
    assert "fe" in scope
    plt.close("all")


@pytest.mark.parametrize(
    "name", re.search(r"SCRIPTS := (.*)", (ROOT / "Makefile").read_text())[1].split()
)
def test_the_papers_scripts(name, monkeypatch):
    run_script(ROOT / "sweeps" / f"{name}.py", monkeypatch, "--small")
    assert plt.imread(f"output/{name}.png").std() > 0
