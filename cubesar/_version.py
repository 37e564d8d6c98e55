"""The versions that every store carries."""

__version__ = "0.1.0"

# Raise this, and add a migration, when a stored variable or attribute changes its meaning.
FORMAT_VERSION = 1
