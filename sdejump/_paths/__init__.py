"""The loop around a solver: one path from start to end, with its jumps, saves and events."""
