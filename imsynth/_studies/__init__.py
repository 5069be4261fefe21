"""Simulate, score and compare designs."""
