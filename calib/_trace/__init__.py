"""Records NumPy-style arithmetic as a graph of scalars, differentiates it, and lays it out as a program."""
