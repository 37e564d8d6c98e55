"""Reading formats and writing stores: the only code beside the runner that touches storage."""
