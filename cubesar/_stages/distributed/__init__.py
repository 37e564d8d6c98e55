"""Stages of distributed scatterers."""
