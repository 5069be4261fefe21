"""The matrix controller of least error."""
