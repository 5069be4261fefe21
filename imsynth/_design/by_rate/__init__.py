"""The fastest design, with a folder or a file for each route to it."""
