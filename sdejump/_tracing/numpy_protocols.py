"""Registers the rules by which NumPy's functions act on traced values."""

from . import (  # noqa: F401
    numpy_functions,
    numpy_linalg,
    numpy_products,
    numpy_shapes,
    numpy_special,
    numpy_statistics,
)
