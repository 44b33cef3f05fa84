"""Records NumPy-style arithmetic as a graph of scalars, differentiates it, and lays it out as a program."""

# ruff: noqa: F401 (what a caller needs to trace a function and run it)
from calib._trace.arrays import Numeric, Traced, as_array, cells_of, flat
from calib._trace.derivatives import jacobian, reverse
from calib._trace.nodes import Node, Value
from calib._trace.program import Program
