"""`Design` and `Analysis`, and their summaries."""
