"""What the user states: how the problem moves, the loop, and the multiplier."""
