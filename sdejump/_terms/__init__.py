"""The equation: its terms, and their coefficients bound to one solve."""
