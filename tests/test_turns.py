"""Jobs that take turns never run Python at once, and end as they would in order."""

import threading
import time

import numpy as np
import pytest

import calib
from calib import _parallel, _turns
from calib._turns import in_turns, out_of_turn


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(_turns, "cores", lambda: 2)


def test_jobs_overlap_only_out_of_turn():
    inside, together = [], threading.Barrier(4)

    def job(item):
        for _ in range(3):
            inside.append(item)
            time.sleep(0.002)
            assert inside.pop() == item and not inside
            with out_of_turn():
                together.wait(60)
        return item

    assert in_turns(lambda k: in_turns(job, [k, k + 1], 2), [0, 2], 2) == [[0, 1], [2, 3]]


def test_the_first_error_in_order_is_raised_and_the_other_jobs_are_called_off():
    failed = threading.Event()

    def job(item):
        if item == 1:
            failed.set()
            raise KeyError
        with out_of_turn() as check_still_wanted:
            assert failed.wait(60)
            while item:
                check_still_wanted()
        raise ValueError

    with pytest.raises(ValueError):
        in_turns(job, range(4), 3)


@pytest.mark.slow
def test_a_fit_is_the_same_on_any_number_of_cores(monkeypatch):
    def fit(cores):
        monkeypatch.setattr(_turns, "cores", lambda: cores)
        token = _parallel.WORKER_THREADS.set(cores)
        try:
            return calib.fit("kaokoland", priors="reference", draws=200, seed=1, progress=False)
        finally:
            _parallel.WORKER_THREADS.reset(token)

    one, several = fit(1), fit(5)
    assert all(one.tree[group].equals(several.tree[group]) for group in one.tree.children)
    assert np.isfinite(one.tree["influence"]["response"]).any()
    for key in ("evidence", "second_opinion", "influence"):
        assert one.record[key] == several.record[key]
