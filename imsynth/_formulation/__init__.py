"""Conditions for a rate, as convex problems, and the solver layer beneath them."""
