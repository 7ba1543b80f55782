# The build generates this module from regrow.h.
from typing import Any

ffi: Any
