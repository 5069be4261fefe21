"""What the user states about the motion, the multiplier and the constraint."""
