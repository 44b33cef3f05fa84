"""Joins a model, its surveys and a prior set into one checked study."""
