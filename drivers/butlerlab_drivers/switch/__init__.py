"""RF switch drivers."""
