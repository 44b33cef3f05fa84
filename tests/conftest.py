import os

import pytest

# Tests run in parallel processes, which would otherwise fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def read(tmp_path):
    """Loads a study of one survey from the text of its table."""
    from small_tables import reader

    return reader(tmp_path)
