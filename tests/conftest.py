import gc
import os

import pytest

# Tests run in parallel processes, which would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """As the command line does. Sweeping the imported libraries again and again would slow every test."""
    gc.freeze()
    gc.set_threshold(200_000, 50, 100)


@pytest.fixture
def read(tmp_path):
    """Loads a study of one survey from the text of its table."""
    from small_tables import reader

    return reader(tmp_path)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The small project as the working folder, with a cache of its own."""
    import small_project

    monkeypatch.setenv("CALIB_CACHE", small_project.own_cache(tmp_path / "cache"))
    monkeypatch.chdir(small_project.project(tmp_path / "project"))
    return tmp_path / "project"
