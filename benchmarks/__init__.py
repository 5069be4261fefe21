"""Benchmarks and the reliability campaign. They are not part of the package."""
