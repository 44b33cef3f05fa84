"""Surrogates for stochastic simulators, with their measured error."""
