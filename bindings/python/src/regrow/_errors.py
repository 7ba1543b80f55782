"""One exception for each status of the library."""


class Error(Exception):
    """A call failed. Except after InternalError, it left its outputs as they were."""

    status: int = 0
    """The status in regrow.h."""
    status_name: str = ""
    """That status's name, such as "REGROW_BAD_LENGTH"."""


class InvalidArgumentError(Error, ValueError):
    """A count, shard number or option is wrong, or an output overlaps another buffer."""


class BadProfileError(Error, ValueError):
    """The profile is malformed, or names no code that keeps its promise."""


class BadLengthError(Error, ValueError):
    """The length of a buffer, shard or window does not fit the code or the plan."""


class UnrecoverableError(Error):
    """The shards that remain do not determine the ones that are wanted."""


class OverLimitError(Error):
    """The job passes one of the library's limits."""


class NoMemoryError(Error, MemoryError):
    """The library could not allocate memory."""


class InternalError(Error):
    """A bug in the library. The call's outputs may have changed."""


class BadDataError(Error, ValueError):
    """An exported plan or a partial sum is damaged, malformed, or made for something else."""


class BadChecksumError(Error):
    """An input of a job differs from its stored checksums."""

    input: int = 0
    """The operand's place among the job's inputs."""
    block: int = 0
    """The place in its checksums of the first block that differs."""
