"""Read and write designs, and write C."""
