"""Following parameters through time."""
