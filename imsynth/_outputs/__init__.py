"""Costs and limits on the outputs of a plant."""
