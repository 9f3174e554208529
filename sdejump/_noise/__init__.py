"""Randomness: streams, Brownian increments and Lévy areas."""
