"""Solvers: a controller and maps, put together."""
