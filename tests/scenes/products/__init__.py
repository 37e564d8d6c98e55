"""Writers of scenes in the formats of processors."""
