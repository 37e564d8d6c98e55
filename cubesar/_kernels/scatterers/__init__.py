"""What sets single scatterers apart: their response, their height, heat, and their lives."""
