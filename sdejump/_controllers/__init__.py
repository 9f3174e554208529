"""Step controllers: where the next node goes."""
