"""The algorithm of least error under a spectrum: a start in closed form, then Newton steps."""
