"""What the user states about the exosystem, the multiplier and the constraint."""
