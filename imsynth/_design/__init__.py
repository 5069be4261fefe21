"""Make a `Design` or an `Analysis`."""
