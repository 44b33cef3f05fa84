"""Built-in survey tables."""
