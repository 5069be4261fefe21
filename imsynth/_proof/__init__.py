"""Find the rate and the certificate of a given loop."""
