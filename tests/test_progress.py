"""What long work shows, in a log and in a terminal."""

import io
import sys

import pytest
from small_project import wait_until
from small_studies import conjugate

import calib
from calib import _progress
from calib._progress import count, counted_step, progress_bar, step


@pytest.fixture
def clock(monkeypatch):
    """The work takes no time but what a test gives it, and lines come at once."""
    now = [0.0]
    monkeypatch.setattr(_progress, "monotonic", lambda: now[0])
    for name in ("_FIRST_LINE", "_LEAST_GAP", "_MOST_GAP"):
        monkeypatch.setattr(_progress, name, 0.001)
    return now


def stderr(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    return stream.getvalue


def test_a_log_gets_plain_lines_with_the_time_left(clock, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    shown = stderr(monkeypatch, terminal=False)
    with progress_bar("Fitting", True) as update:
        clock[0] = 10
        wait_until(lambda: "Fitting: 10 s so far\n" in shown())
        with counted_step("Solving", 400):
            clock[0] = 30
            count(100)
            wait_until(lambda: "\nSolving: 25%, about 60 s left\n" in shown())
            update(0.1)
            wait_until(lambda: "\nFitting: 10%, about 4 min left; Solving: 25%, about 60 s left\n" in shown())
    assert shown().replace("\n", "").isprintable()


def test_work_that_was_resumed_does_not_flatter_the_pace(clock, monkeypatch):
    shown = stderr(monkeypatch, terminal=False)
    with progress_bar("NUTS", True) as update:
        for second in range(1, 21):
            clock[0] = second
            update(0.5 + second / 100)
        wait_until(lambda: "NUTS: 70%, about 30 s left" in shown())


def test_a_terminal_gets_a_bar(clock, monkeypatch):
    shown = stderr(monkeypatch, terminal=True)
    with progress_bar("NUTS [a]", True) as update:
        clock[0] = 10
        update(0.5)
        wait_until(lambda: "50%, about 10 s left" in shown())
    assert "NUTS [a]" in shown() and (
        "━" in shown() or "---" in shown()
    )  # An old Windows console has only ASCII.


def test_short_work_shows_nothing(monkeypatch):
    shown = stderr(monkeypatch, terminal=False)
    monkeypatch.setattr(_progress, "_FIRST_LINE", 1e4)
    with progress_bar("Fitting", True), step("Solving") as update:
        update(0.5)
    assert not shown()


@pytest.mark.slow
def test_a_fit_shows_its_steps_only_if_asked(monkeypatch):
    shares = {}
    monkeypatch.setattr(_progress._Task, "update", lambda task, share: shares.update({task.label: share}))
    calib.fit(conjugate(), seed=1, progress=False)
    assert not shares
    calib.fit(conjugate(), seed=1)
    for label in ("NUTS", "Solving draws from the priors", "Estimating the marginal likelihood"):
        assert shares[label] == pytest.approx(1)
