"""Finding stable pixels, and pooling them by node and by cell."""
