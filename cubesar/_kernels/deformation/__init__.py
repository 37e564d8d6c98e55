"""Models of motion in time, and the measurement of each point."""
