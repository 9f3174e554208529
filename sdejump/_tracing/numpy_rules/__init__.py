"""How NumPy's functions act on traced values. Importing this package registers the rules."""

from . import functions, linalg, products, shapes, special, statistics  # noqa: F401
