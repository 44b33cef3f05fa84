"""The numbers that the tracer and the kernels agree on. Importing this does not import numba."""

# Instructions with two operands.
ADD, SUB, MUL, DIV, CHAIN, KEEP, POW, MIN, MAX, LT, LE, EQ = range(12)
# Instructions with one.
NEG, EXP, LOG, LOG1P, EXPM1, SQRT, SIN, COS, ATAN, TANH, ABS, FLOOR = range(12, 24)
ERF, ERFC, LGAMMA, DIGAMMA, SOFTPLUS, SIGMOID = range(24, 30)
# Nodes that no instruction computes.
VARIABLE, RESULT = 30, 31

# Steps of a program.
RUN, EQUILIBRIUM, LINEAR_SOLVE, TIME_COURSE, SPECTRAL_RADIUS, PYTHON = range(6)

# How an evaluation ended.
OK, NOT_FINITE, STEP_LIMIT, UNSTABLE, NO_EQUILIBRIUM, NEGATIVE, SINGULAR, RAISED, OUTSIDE = range(9)
FAILURES = {
    NOT_FINITE: "a rate or result was not finite",
    STEP_LIMIT: "the solver reached its step limit",
    UNSTABLE: "the equilibrium was unstable (the model cycles, or starts with no infection)",
    NO_EQUILIBRIUM: "no single equilibrium was found (a compartment may grow, or never refill)",
    NEGATIVE: "a compartment became negative",
    SINGULAR: "a linear system was singular (an infected compartment may have no way out)",
    RAISED: "the model's code raised an error",
    OUTSIDE: "the point lies outside the region where the emulator was trained",
}

MAX_TIME_STEPS = 100_000
MAX_STEADY_STATE_STEPS = 10_000


def reasons(statuses: list[int]) -> list[str]:
    """Why each evaluation failed, or "" where it did not."""
    return [FAILURES.get(status, "") for status in statuses]
