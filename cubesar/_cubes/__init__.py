"""What the cubes hold: their variables, their checks, their grids, and the settings."""
