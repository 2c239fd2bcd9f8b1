import math
import threading

import numpy as np
import psutil
import pytest

import stopflow
from analysis.io.options import DEFAULTS
from analysis.io.writing import to_bytes
from analysis.schema.recipe import Recipe
from analysis.service.batch import analyse_each
from analysis.service.executors import open_executor
from benchmarks import designs
from simulators.rig import SimulatedRig
from stopflow._service import Service
from tests.waiting import until

distributed = pytest.importorskip("distributed", reason="Dask is an extra")


def constants(result):
    return np.array(
        [[p[key] for key in ("value", "low", "high")] for p in result["fit"]["parameters"].values()]
    )


# Dask leaves sockets for the collector when one of its workers is killed.
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_local_numbers_and_survives_the_loss_of_a_worker(tmp_path, data_folder):
    chains = [designs.random_chain(np.random.default_rng(seed), 2).data for seed in range(6)]
    files = [tmp_path / f"{number}.nc" for number in range(6)]
    for file, data in zip(files, chains, strict=True):
        file.write_bytes(to_bytes(data, "nc"))
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster:
        address = cluster.scheduler_address
        with open_executor(address, 0) as executor:

            def lose_a_busy_worker():
                until(lambda: any(worker.processing for worker in cluster.scheduler.workers.values()))
                busy = next(worker for worker in cluster.scheduler.workers.values() if worker.processing)
                psutil.Process(cluster.workers[busy.name].pid).kill()

            killer = threading.Thread(target=lose_a_busy_worker)
            killer.start()
            outcomes = list(analyse_each(files, Recipe(), DEFAULTS, executor))
            killer.join()
            for outcome, data in zip(outcomes, chains, strict=True):
                assert constants(outcome["result"]) == pytest.approx(
                    constants(stopflow.analyze(data)), rel=1e-9
                )

            thorough = {"effort": "thorough", "steps": ["fit"], "kinetics": {"mechanism": "A -> B -> C"}}
            spread, alone = (
                stopflow.analyze(chains[0], thorough, executor=each) for each in (executor, None)
            )
            assert spread["fit"]["parameters"]["k1"]["bootstrap"] == pytest.approx(
                alone["fit"]["parameters"]["k1"]["bootstrap"], rel=1e-9
            )

        with Service(data_folder, simulator=SimulatedRig(speed=math.inf), cluster=address) as service:
            service.listen()
            with stopflow.Client(service.url) as client:
                run = client.shot(duration_s=2)
                assert constants(run.result()) == pytest.approx(
                    constants(stopflow.analyze(run.data())), rel=1e-9
                )
