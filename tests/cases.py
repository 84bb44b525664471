"""The papers' reference sets, and small helpers that many tests share."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fastepi as fe

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or limits")
ROOT = Path(__file__).parents[1]
ECO_START = dict(S=1.5, I=0.1, P=0.2)
SIRVS_START = dict(S=1, I=0.1, R=0.1, V=0.5)
DELAY_START = dict(S=3, I=1, R=0.5)
PLANKTON_START = dict(S=0.5, I=0.3, Z=0.2)


def ecoepi(beta0=2.2, **changes):
    rates = dict(Lambda=0.3, mu=0.1, a=0.4, c=0.18, r=0.3, b=0.2, gamma=0.1, theta=0.9)
    waves = dict(beta=fe.Seasonal(beta0, 0.7, 10), eta=fe.Seasonal(0.3, 0.7, 10))
    return fe.EcoEpi(**rates | waves | changes)


def sirvs(b=0.9, **changes):
    rates = dict(Lambda=0.5, mu=0.3, gamma=0.3, alpha=0.05, eta=0.05, p=2 / 3)
    wave = fe.Seasonal(b, 0.3, 4)
    return fe.SIRVS(**rates | dict(beta=wave, sigma=wave) | changes)


def phi(h):
    return h + 0.2 * h**2


def example_10():
    def spikes(t):
        return 0.6 * (1 + 1.5 * np.sin(12 * np.pi * t) ** 2 * (1 + np.cos(2 * np.pi * t)))

    beta = fe.Function(spikes, period=1)
    return sirvs(Lambda=0.25, mu=0.25, beta=beta, sigma=beta)


def delayed(alpha2=0.3, **changes):
    mu = fe.Cycle([0.2, 0.4])
    rates = dict(Lambda=fe.Cycle([1, 1.2]), mu1=mu, mu2=fe.Cycle([0.5, 0.8]), mu3=mu, gamma=0.3)
    rates |= dict(beta=1, k0=1, k1=3, beds=10, delay=[0.2, 0.3, 0.5])
    return fe.DelayedSIRS(**rates | dict(incidence=fe.NonMonotone(1, alpha2, 2)) | changes)


def gamma3(t):
    return 1 - np.exp(-t) * (1 + t + t * t / 2)


def continuous_delay(**changes):
    rates = dict(Lambda=1, mu1=0.2, mu2=0.5, mu3=0.2, delay=fe.Delay(gamma3, 12))
    return delayed(**rates | changes)


def plankton(**changes):
    rates = dict(r1=1, r2=0.6, a=1, b=0.5, alpha=fe.Seasonal(0.25, 0.3, 4), m2=0.1, m3=0.45)
    return fe.Plankton(**rates | changes)


# For each system, a function of its transmission rate, and a start.
SYSTEMS = {
    "ecoepi": (ecoepi, ECO_START),
    "sirvs": (sirvs, SIRVS_START),
    "delayed": (lambda beta: continuous_delay(beta=fe.Seasonal(beta, 0.3, 4)), DELAY_START),
    "plankton": (lambda beta: plankton(alpha=fe.Seasonal(beta / 4, 0.3, 4)), PLANKTON_START),
}


def state_at(model, start, t, **options):
    result = fe.simulate(model, start, t_end=t, save_at=[t], **options)
    return np.array([result[name].item() for name in start if name != "I_past"])


def same_bits(a, b):
    assert list(a.data_vars) and set(a.variables) == set(b.variables)
    for name in a.variables:
        assert a[name].dims == b[name].dims, name
        assert a[name].values.tobytes() == b[name].values.tobytes(), name


def start_python(script, cwd, **environment):
    """A fresh interpreter, which can import this module, running `script` from a file."""
    path = Path(cwd) / f"script{len(list(Path(cwd).glob('script*')))}.py"
    path.write_text(textwrap.dedent(script))
    paths = os.pathsep.join([str(ROOT), str(ROOT / "tests")])
    env = os.environ | {"PYTHONPATH": paths} | environment
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, path], cwd=cwd, env=env, stdout=pipe, stderr=pipe, text=True
    )


def output_of(process):
    out, err = process.communicate(timeout=240)
    assert process.returncode == 0, err
    return out.strip()


def python(script, cwd, **environment):
    return output_of(start_python(script, cwd, **environment))


def stored_chunks(folder):
    """How many chunks the unfinished results in `folder` have."""
    return sum(path.read_text().count("\n") for path in folder.glob("*.parts/*.journal"))


def opened(out):
    """A stored result, as xarray alone reads it."""
    with xr.open_dataset(out, engine="zarr" if out.endswith("zarr") else None) as dataset:
        return dataset.load()
