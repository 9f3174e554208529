"""Tracing the code that users write, on copies, and checking that its graph can be trusted."""
