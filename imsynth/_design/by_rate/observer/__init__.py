"""The route that does not invert a channel: a robust observer of the optimizer."""
