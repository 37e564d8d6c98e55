"""The stages that turn unwrapped points into atmospheric screens."""
