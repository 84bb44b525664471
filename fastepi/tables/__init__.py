"""Read one time series from a file or from pandas. Private: `Series` has the public ways in.

`files` and `frames` turn their input into `columns`, and `series` makes times and values of those.
Whatever could mean two things is refused, with the option that settles it.
"""

from .elapsed import Calendar
from .files import read_file
from .frames import read_pandas
from .options import Codes, Date, Options, checked_origin
from .series import Reading

__all__ = [
    "Calendar",
    "Codes",
    "Date",
    "Options",
    "Reading",
    "checked_origin",
    "read_file",
    "read_pandas",
]
