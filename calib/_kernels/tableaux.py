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
# The implicit stages are in rows 1 to 5 of the work array, so that row 0 keeps the rates at the start.
IMPLICIT = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [0, 1 / 2, 0, 0, 0, 0],
        [0, 17 / 50, -1 / 25, 0, 0, 0],
        [0, 371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [0, 25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]
)
IMPLICIT_TIMES = IMPLICIT.sum(axis=1) + DIAGONAL
IMPLICIT_ERROR = np.array([0, -3 / 16, -27 / 32, 25 / 32, 0, 1 / 4])

# For the explicit method and then the implicit: each stage's weight in the states part of the way through a
# step, as the coefficients of that fraction's first four powers (Shampine 1986; Hairer and Wanner, IV.6.17).
CONTINUOUS = np.array(
    [
        [
            [1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432],
            [0, 0, 0, 0],
            [0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799],
            [0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072],
            [0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632],
            [0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844],
            [0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423],
        ],
        [
            [0, 0, 0, 0],
            [11 / 3, -463 / 72, 217 / 36, -20 / 9],
            [11 / 2, -385 / 16, 661 / 24, -10],
            [-125 / 18, 20125 / 432, -8875 / 216, 250 / 27],
            [0, -85 / 4, 85 / 6, 0],
            [-11 / 9, 557 / 108, -359 / 54, 80 / 27],
            [0, 0, 0, 0],
        ],
    ]
)

# Rows of the work array, after the seven stages. `stepping.py` and `troughs.py` explain the last four.
NEW, ERROR, BASE, STATE, FLOOR, LEAST, PEAK, DEBT, WORK_ROWS = range(7, 16)
