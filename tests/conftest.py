import os
from pathlib import Path

import pytest

# The tests already run on several processes.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def eeg():
    """The paper's EEG, which is not ours to ship."""
    import lsb_bayes as lsb

    if not (Path(os.environ.get("LSB_BAYES_DATA", "")) / "eeg_F3.txt").is_file():
        pytest.skip("LSB_BAYES_DATA does not hold eeg_F3.txt")
    return lsb.datasets.load("ect_eeg")
