"""The README's example, the manual's code blocks and the scripts all run."""

import re
import runpy
import sys

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from cases import ROOT
from pictures import examples, run

from fastepi import Outcome, Region

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PAGES = [page for page in sorted((ROOT / "docs").glob("*.md")) if examples(page)]


def run_script(path, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [str(path), *arguments])
    runpy.run_path(str(path), run_name="__main__")
    plt.close("all")


@pytest.mark.slow
def test_the_readmes_example_is_the_demo(in_tmp_path, monkeypatch, capsys):
    exec("".join(example.code for example in examples(ROOT / "README.md")), {})
    result = xr.load_dataset("map.nc")
    assert dict(result.sizes) == {"beta0": 296, "h": 50, "I0": 3}
    assert not ((result.region == Region.EXTINCTION) & (result.outcome == Outcome.PERSISTENT)).any()
    assert not ((result.region == Region.PERSISTENCE) & (result.outcome == Outcome.EXTINCT)).any()
    assert (result.outcome >= Outcome.UNRESOLVED).mean() < 0.02

    run_script(ROOT / "sweeps" / "example.py", monkeypatch)
    assert re.search(r"local_extinction +48.9%", capsys.readouterr().out)
    xr.testing.assert_identical(xr.load_dataset("output/map.nc"), result)
    assert plt.imread("output/map.png").std() > 0


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page):
    """Each block runs, and prints and draws what its page shows."""
    assert len(examples(page)) == page.read_text("utf-8").count("```python\n")
    for example, printed, figure in run(page):
        if example.output is not None:
            assert printed.split() == example.output.split(), example.code
        if example.picture is not None:
            assert figure is not None, example.code
            figure.canvas.draw()


def test_the_worked_paper_is_its_script():
    script = (ROOT / "sweeps" / "paper.py").read_text("utf-8")
    page = "".join(example.code for example in examples(ROOT / "docs" / "paper.md"))
    assert script[script.index("from pathlib") :].split() == page.split()


def test_every_picture_is_drawn_by_an_example():
    drawn = [example.picture for page in PAGES for example in examples(page) if example.picture]
    kept = [f"pictures/{path.name}" for path in (ROOT / "docs" / "pictures").iterdir()]
    assert sorted(drawn) == sorted(kept)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", re.search(r"SCRIPTS := (.*)", (ROOT / "Makefile").read_text())[1].split()
)
def test_the_papers_scripts(name, monkeypatch):
    run_script(ROOT / "sweeps" / f"{name}.py", monkeypatch, "--small")
    assert plt.imread(f"output/{name}.png").std() > 0
