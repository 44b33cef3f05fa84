"""Built-in prior sets."""
