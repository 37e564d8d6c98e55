"""Motion in three dimensions, from several viewing directions."""
