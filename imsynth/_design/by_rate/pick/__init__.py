"""The default route: Nevanlinna-Pick interpolation."""
