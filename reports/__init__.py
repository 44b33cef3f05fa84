"""Built-in studies and the scripts that analyse them."""
