"""Expression graphs of ordinary NumPy code, and their derivatives. Nothing here knows of SDEs."""

# Imported for the rules that they register.
from . import elementary, interpreter, numpy_rules

__all__ = ["elementary", "interpreter", "numpy_rules"]
