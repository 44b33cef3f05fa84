"""Compiled numerics. They are the same for every model, so they compile once per machine."""
