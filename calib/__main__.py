"""`python -m calib` is the same as the command `calib`."""

import sys

from calib._cli import program

if __name__ == "__main__":
    sys.exit(program())
