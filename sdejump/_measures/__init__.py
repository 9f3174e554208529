"""When jumps come, and the marks that they carry."""
