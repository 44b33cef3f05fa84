"""Priors whose elements depend on each other, or on other parameters."""
