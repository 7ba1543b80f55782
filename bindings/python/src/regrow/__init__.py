"""Rebuild lost erasure-coded shards with the least network traffic.

Start with Code. Any contiguous buffer is taken without a copy, and every call releases the GIL.
"""

from ._code import Code, advise
from ._errors import (
    BadDataError,
    BadLengthError,
    BadProfileError,
    Error,
    InternalError,
    InvalidArgumentError,
    NoMemoryError,
    OverLimitError,
    UnrecoverableError,
)
from ._native import kernel_name, version
from ._plan import Plan
from ._update import Update
from ._values import Advice, Cost, Helper, Part, PlanInfo, Range, Strategy, Totals, Verdict, Window

__all__ = [
    "Advice",
    "BadDataError",
    "BadLengthError",
    "BadProfileError",
    "Code",
    "Cost",
    "Error",
    "Helper",
    "InternalError",
    "InvalidArgumentError",
    "NoMemoryError",
    "OverLimitError",
    "Part",
    "Plan",
    "PlanInfo",
    "Range",
    "Strategy",
    "Totals",
    "UnrecoverableError",
    "Update",
    "Verdict",
    "Window",
    "advise",
    "kernel_name",
    "version",
]

# Pickles and tracebacks then hold the public names, which do not change.
for _name in __all__:
    globals()[_name].__module__ = __name__
