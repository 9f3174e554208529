"""One-step maps: the state after a step of known length and noise."""
