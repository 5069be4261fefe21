"""Synthesis and analysis: searches over the rate, and their results."""
