"""The stages of focusing and geocoding."""
