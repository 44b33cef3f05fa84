"""Dormand–Prince 5(4), and the L-stable SDIRK 4(3) of Hairer and Wanner, Solving ODEs II, section IV.6."""

import numpy as np

EXPLICIT = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
EXPLICIT_TIMES = EXPLICIT.sum(axis=1)
EXPLICIT_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
DIAGONAL = 1 / 4
IMPLICIT = np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 2, 0, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]
)
IMPLICIT_TIMES = IMPLICIT.sum(axis=1) + DIAGONAL
IMPLICIT_ERROR = np.array([-3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])

# Rows of the work array, after the seven stages.
NEW, ERROR, BASE, WORK_ROWS = 7, 8, 9, 10
