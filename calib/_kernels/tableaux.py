"""The 5(4) pair of Tsitouras (2011), and the L-stable SDIRK 4(3) of Hairer and Wanner, Solving ODEs II, IV.6."""

import numpy as np

EXPLICIT = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [0.161, 0, 0, 0, 0, 0],
        [-0.008480655492356989, 0.335480655492357, 0, 0, 0, 0],
        [2.8971530571054935, -6.359448489975075, 4.3622954328695815, 0, 0, 0],
        [5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525, 0, 0],
        [
            5.86145544294642,
            -12.92096931784711,
            8.159367898576159,
            -0.071584973281401,
            -0.028269050394068383,
            0,
        ],
        [
            0.09646076681806523,
            0.01,
            0.4798896504144996,
            1.379008574103742,
            -3.290069515436081,
            2.324710524099774,
        ],
    ]
)
EXPLICIT_TIMES = EXPLICIT.sum(axis=1)
EXPLICIT_ERROR = np.array(
    [
        -0.001780011052225777,
        -0.0008164344596567469,
        0.007880878010261995,
        -0.1447110071732629,
        0.5823571654525552,
        -0.45808210592918697,
        1 / 66,
    ]
)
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
# step, as the coefficients of that fraction's first four powers (for the second, Hairer and Wanner, IV.6.17).
CONTINUOUS = np.array(
    [
        [
            [1, -2.763706197274826, 2.9132554618219126, -1.0530884977290216],
            [0, 0.1317, -0.2234, 0.1017],
            [0, 3.9302962368947516, -5.941033872131505, 2.490627285651253],
            [0, -12.411077166933676, 30.33818863028232, -16.548102889244902],
            [0, 37.50931341651104, -88.1789048947664, 47.37952196281928],
            [0, -27.896526289197286, 65.09189467479366, -34.87065786149661],
            [0, 1.5, -4, 2.5],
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
