"""The Yap model's course after a change runs from the old level to the new."""

import numpy as np
import pytest
from calib.models import yap

import calib


@pytest.mark.slow
def test_without_migration_prevalence_falls_from_one_settled_level_to_the_other():
    before, after, times = yap.values(), yap.values(migrant_share=0), np.array([0, 1000])
    runs = np.array(
        [yap.course(before, after, times, np.random.default_rng(k))["prevalence"] for k in range(40)]
    )
    women, error = runs[:, :, 1].mean(axis=0), runs[:, :, 1].std(axis=0) / np.sqrt(len(runs))
    levels = [
        calib.simulate("yap", set={"migrant_share": s}).loc["prevalence[female]", "value"] for s in (0.3, 0)
    ]
    assert np.all(np.abs(women - levels) < 4 * error)
    assert np.all(np.abs(women - levels[::-1]) > 4 * error)
