"""Copies of a user's functions and objects that can run on traced values."""

from __future__ import annotations

from typing import TypeVar

T = TypeVar("T")


def rebound(value: T) -> T:
    """A stand-in for a function or an object, for use in the current trace."""
    return value
