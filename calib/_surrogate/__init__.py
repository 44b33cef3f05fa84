"""Stand-ins for stochastic simulators, with their measured error."""
