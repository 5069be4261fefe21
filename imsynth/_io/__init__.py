"""Text, files and the command line."""
