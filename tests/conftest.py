import math
import os
import shutil
from contextlib import closing
from pathlib import Path

import httpx
import pytest

import stopflow
from simulators.rig import SimulatedRig
from stopflow._service import Service
from tests.bench import Bench


@pytest.fixture(scope="session")
def real_data():
    """The folder of other laboratories' files, which are not part of the project."""
    folder = os.environ.get("STOPFLOW_REAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("STOPFLOW_REAL_DATA does not name the folder of measured files")
    return Path(folder)


@pytest.fixture(scope="session")
def _calibrated(tmp_path_factory):
    with closing(Bench(tmp_path_factory.mktemp("calibration"))) as calibrated:
        return calibrated


@pytest.fixture
def bench(tmp_path, _calibrated):
    """A fresh simulated rig with the session's calibration, so that no test depends on another."""
    with closing(Bench(tmp_path / "bench", seed=1, calibration=_calibrated.calibration)) as fresh:
        fresh.calibration_run = _calibrated.calibration_run
        yield fresh


@pytest.fixture(scope="session")
def _calibrated_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    with Service(folder, simulator=SimulatedRig()) as service:
        service.calibrate_simulator()
    return folder


@pytest.fixture
def data_folder(tmp_path, _calibrated_folder):
    """A data folder that holds a calibration of the simulated rig, and nothing else."""
    return shutil.copytree(_calibrated_folder, tmp_path / "data")


@pytest.fixture
def service(data_folder):
    """The whole service on loopback. Set `service.simulator.board.speed = 1` for real time."""
    with Service(data_folder, simulator=SimulatedRig(seed=2, speed=math.inf)) as running:
        running.listen()
        yield running


@pytest.fixture
def client(service):
    with stopflow.Client(service.url) as connected:
        yield connected


@pytest.fixture
def http(service):
    with httpx.Client(base_url=f"{service.url}/api/v1", trust_env=False, timeout=30) as connected:
        yield connected
