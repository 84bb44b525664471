"""Read one time series from a file or from pandas. Private: `Series` has the public ways in.

`files` and `frames` turn their input into `columns`. `series` makes times and values of those,
with `times` for the one and `values` for the other.
"""

from .elapsed import Calendar
from .files import read_file
from .frames import read_pandas
from .options import Codes, Date, Options, checked_codes, checked_origin
from .series import Reading

__all__ = [
    "Calendar",
    "Codes",
    "Date",
    "Options",
    "Reading",
    "checked_codes",
    "checked_origin",
    "read_file",
    "read_pandas",
]
