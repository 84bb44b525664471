"""The words on a picture. They are plain text, never TeX, so a user's `$` or `_` stays as typed."""

import re
from collections.abc import Hashable
from typing import TypedDict

import xarray as xr


class _TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


AS_TYPED = _TextOptions(parse_math=False, usetex=False)  # give these to whatever makes a text

_GREEK = {
    "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "epsilon": "ε", "zeta": "ζ", "eta": "η",
    "theta": "θ", "iota": "ι", "kappa": "κ", "lambda": "λ", "mu": "μ", "nu": "ν", "xi": "ξ",
    "pi": "π", "rho": "ρ", "sigma": "σ", "tau": "τ", "upsilon": "υ", "phi": "φ", "chi": "χ",
    "psi": "ψ", "omega": "ω",
}  # fmt: skip
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def symbol(name: Hashable) -> str:
    """Return `beta0` as β₀, `Lambda` as Λ and `I0` as I₀. Other names are left alone."""
    parts = re.fullmatch(r"(?P<letter>[A-Za-z][a-z]*)(_?(?P<index>[0-9]+))?", str(name))
    if parts is None or (len(parts["letter"]) > 1 and parts["letter"].lower() not in _GREEK):
        return str(name)
    small = _GREEK.get(parts["letter"].lower(), parts["letter"])
    letter = small if parts["letter"].islower() else small.upper()
    return letter + (parts["index"] or "").translate(_SUBSCRIPTS)


def title(values: xr.DataArray) -> str:
    """Return the `long_name`, or the name's symbol if that says no more than the name."""
    long_name = str(values.attrs.get("long_name", values.name))
    return symbol(long_name) if long_name == values.name else long_name


def label(values: xr.DataArray) -> str:
    """Return the label of an axis: the title, and the `units` in brackets."""
    return f"{title(values)} [{units(values)}]" if units(values) else title(values)


def units(values: xr.DataArray) -> str:
    """Return the `units`, or "" for the "1" that CF writes for a pure number."""
    text = str(values.attrs.get("units", ""))
    return "" if text == "1" else text


def setting(coordinate: xr.DataArray) -> str:
    """Return the text for one value of a coordinate, as in "β₀ = 0.3"."""
    value = coordinate.values[()]
    text = f"{value:.6g}" if coordinate.dtype.kind == "f" else str(value)
    return f"{title(coordinate)} = {text} {units(coordinate)}".rstrip()
