"""The command line, and the runner behind it."""
