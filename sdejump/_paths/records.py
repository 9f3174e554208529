"""The layout of what a path writes, for the code that writes it and the code that reads it."""

from __future__ import annotations

import enum
from typing import NamedTuple


class Summary(enum.IntEnum):
    """The columns of a path's summary. The code is 0, -1 - k for event k, or a failure's."""

    CODE = 0
    TIME = 1
    STEPS = 2
    JUMPS = 3
    BACKSTOPS = 4
    NODES = 5


class Names(NamedTuple):
    """One solver's outputs and logs.

    A record in `nodes` is t, W and the saved value. One in `jumps` is the time, the term and the
    mark, padded with NaN. One in `failed` is the last good state.
    """

    summary: str
    saves: str
    nodes: str
    jumps: str
    failed: str

    @classmethod
    def of(cls, solver: int) -> Names:
        return cls(*(f"{field} {solver}" for field in cls._fields))
