"""From parameter values to a model's quantities: solvers, simulators and their surrogates."""
