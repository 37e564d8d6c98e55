"""The guide: motion too steep for the cells, unwrapped on dense points and taken out first."""
