"""One module for each format, with `NAME`, `detect` and `read`."""
