"""What a fit shows: whether the model meets the data, and what the data informed."""
