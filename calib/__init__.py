from calib._declare.model import *
from calib._study.load import load_study
