"""What all kernels share: compiling, grids, records and the phase model."""
