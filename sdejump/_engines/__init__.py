"""Running a one-path program over many paths. Nothing here knows the mathematics of SDEs."""
