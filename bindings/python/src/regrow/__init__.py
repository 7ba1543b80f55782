"""Rebuild lost erasure-coded shards with the least network traffic.

Start with Code. Any contiguous buffer is taken without a copy, and every call releases the GIL.
"""

from ._advice import Advice, Host, Recommendation, recommend
from ._cache import Cache
from ._code import Code
from ._errors import (
    BadChecksumError,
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
from ._job import Caching, Job, Operand, Task
from ._native import kernel_name, trim, tune, version
from ._plan import Plan
from ._read import Read, ReadPart
from ._update import Update
from ._values import (
    CacheInfo,
    Cost,
    Helper,
    KeptPayload,
    Medium,
    PlanInfo,
    Range,
    Site,
    Strategy,
    Totals,
    Verdict,
    Window,
)

__all__ = [
    "Advice",
    "BadChecksumError",
    "BadDataError",
    "BadLengthError",
    "BadProfileError",
    "Cache",
    "CacheInfo",
    "Caching",
    "Code",
    "Cost",
    "Error",
    "Helper",
    "Host",
    "InternalError",
    "InvalidArgumentError",
    "Job",
    "KeptPayload",
    "Medium",
    "NoMemoryError",
    "Operand",
    "OverLimitError",
    "Plan",
    "PlanInfo",
    "Range",
    "Read",
    "ReadPart",
    "Recommendation",
    "Site",
    "Strategy",
    "Task",
    "Totals",
    "UnrecoverableError",
    "Update",
    "Verdict",
    "Window",
    "kernel_name",
    "recommend",
    "trim",
    "tune",
    "version",
]

# Pickles and tracebacks then hold the public names, which do not change.
for _name in __all__:
    globals()[_name].__module__ = __name__
