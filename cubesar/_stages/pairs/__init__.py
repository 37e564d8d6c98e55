"""The stages of SBAS, MAI and vector SBAS."""
