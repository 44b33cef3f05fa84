"""A finished fit: its draws, its record and its folder."""
