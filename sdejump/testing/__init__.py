"""Checks for your own maps and controllers, to call from your tests."""

from ._controllers import check_controller
from ._maps import check_map

__all__ = ["check_controller", "check_map"]
