"""One service for a whole file of tests, which also shows that none of them needs a restart."""

import math
import shutil
from contextlib import contextmanager
from functools import partial

import stopflow
from daq.rigfile import Rig
from simulators.rig import SimulatedRig
from stopflow._service import Service
from tests import waiting

SHORT = {"oxygenate_s": 120, "deoxygenate_s": 120, "spectra": 24, "recipe": {"steps": ["rank"]}}


@contextmanager
def serving(calibrated_folder, folder, seed=3, change=lambda described: None, meter=False):
    """Yields the service and a client. `change` may edit the rig file."""
    if not folder.exists():
        shutil.copytree(calibrated_folder, folder)
    simulator = SimulatedRig(seed, math.inf)
    described = simulator.rig_file(meter=meter)
    change(described)
    with (
        Service(folder, Rig.model_validate(described), simulator) as service,
        stopflow.Client(service.url) as client,
    ):
        service.listen()
        yield service, client


until = partial(waiting.until, timeout_s=60)


def refused(client, route, body, method="POST"):
    """The status and the message."""
    try:
        client.request(method, route, json=body)
    except stopflow.ServiceError as error:
        return error.status, str(error)
    raise AssertionError(f"{route} took {body}")


def codes(result):
    return {warning["code"] for warning in result["warnings"]}
