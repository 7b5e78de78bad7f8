import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The real data sets, which are not part of the project."""
    folder = os.environ.get("SKLEARN_LAPSE_TEST_DATA")
    if not folder:
        pytest.skip("SKLEARN_LAPSE_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
