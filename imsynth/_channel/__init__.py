"""What lies between the gradient and the algorithm: one exact channel, or a set of them."""
