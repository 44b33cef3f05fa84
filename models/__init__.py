"""Built-in models, one a file, written on the public API."""
