"""The numbers that the tracer and the kernels agree on. Importing this does not import numba."""

# Instructions with two operands. The second of SEARCH and LOOKUP is a table: its length, then its numbers.
ADD, SUB, MUL, DIV, CHAIN, KEEP, POW, MIN, MAX, LT, LE, EQ, FLOOR_DIV, MOD, SEARCH, LOOKUP = range(16)
# Instructions with one.
NEG, EXP, LOG, LOG1P, EXPM1, SQRT, SIN, COS, ATAN, TANH, ABS, FLOOR = range(16, 28)
ERF, ERFC, LGAMMA, DIGAMMA, SOFTPLUS, SIGMOID = range(28, 34)
# PRODUCT multiplies the table in its first operand by a matrix: a table of its panels, columns and numbers.
COPY, PRODUCT = 34, 35
PANEL = 16  # Rows.
# Nodes that no instruction computes. A vector is a chain of PAIRs, and an ELEMENT is one row of a PRODUCT.
VARIABLE, RESULT, PAIR, ELEMENT = range(36, 40)

# Steps of a program.
RUN, EQUILIBRIUM, LINEAR_SOLVE, TIME_COURSE, CYCLE, ADJOINT, SPECTRAL_RADIUS, PYTHON = range(8)

# How an evaluation ended.
OK, NOT_FINITE, STEP_LIMIT, UNSTABLE, NO_EQUILIBRIUM, NEGATIVE, SINGULAR, RAISED, OUTSIDE = range(9)
TROUGH, BURNT_OUT, NO_CYCLE = range(9, 12)
FAILURES = {
    NOT_FINITE: "a rate or result was not finite",
    STEP_LIMIT: "the solver reached its step limit",
    UNSTABLE: "the equilibrium was unstable (the model cycles, or starts with no infection)",
    NO_EQUILIBRIUM: "no single equilibrium was found (a compartment may grow, or never refill)",
    NEGATIVE: "a compartment became negative",
    SINGULAR: "a linear system was singular (an infected compartment may have no way out)",
    RAISED: "the model's code raised an error",
    OUTSIDE: "the point lies outside the region where the emulator was trained",
    TROUGH: "a compartment grew back from a trough too deep for any tolerance (below 1e-280)",
    BURNT_OUT: "the model comes to rest at a state that depends on its path, as one epidemic in a closed "
    "population does, so it has no single equilibrium",
    NO_CYCLE: "no stable cycle with the model's period was found",
}
_FIXES = {
    NEGATIVE: "Check that no flow or event takes more people than its source holds.",
    TROUGH: "Add a small inflow of infection, or start nearer the endemic state with from_equilibrium=True.",
    BURNT_OUT: "For a final size, give the quantity the dim 'time' and ask for a late time, as with "
    'dims={"time": [1000]}.',
    NO_CYCLE: "If epidemics come every second year, double the period. Otherwise use a time course.",
}

MAX_TIME_STEPS = 100_000
MAX_STEADY_STATE_STEPS = 10_000


def reasons(statuses: list[int]) -> list[str]:
    """Why each evaluation failed, or "" where it did not."""
    return [FAILURES.get(status, "") for status in statuses]


def explained(status: int, usual_fix: str) -> str:
    """Why an evaluation failed, and what to do."""
    return f"{FAILURES[status]}. {_FIXES.get(status, usual_fix)}"
