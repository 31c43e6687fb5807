import signal
from pathlib import Path

import pytest
from hypothesis import settings

import longvol as lv
from tests.cluster import running_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# A job started in the background ignores Ctrl-C, and the tests of interrupts would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference numbers and real files, which cannot be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def nasdaq():
    return lv.example_returns()


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """A Dask scheduler with two worker processes: ``.address``, ``.client()``."""
    pytest.importorskip("distributed")
    with running_cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running
