"""cubesar beside other packages, on the same input, on one thread."""
