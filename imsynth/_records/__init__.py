"""From a measured record to numbers that describe its motion."""
