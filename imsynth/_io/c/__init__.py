"""A design as C: its realization, the proof for its rounded coefficients, and the files."""
