"""Jacobians for both engines: from a graph, from dual numbers or from differences."""
