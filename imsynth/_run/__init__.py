"""Putting designs to work: trackers, simulations and studies."""
