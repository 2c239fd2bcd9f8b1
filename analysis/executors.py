"""Where the queue's jobs run: a warm local process that can be replaced, or a Dask cluster."""

import multiprocessing
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, Protocol

from analysis import job
from analysis.errors import InputError


class Runner(Protocol):
    """An executor that can also be stopped in mid-job."""

    executor: Executor

    def news(self) -> str | None:
        """The running job's latest word on its progress, if there is a new one."""

    def stop(self) -> None: ...


class LocalRunner:
    def __init__(self) -> None:
        # Not fork: gRPC's threads do not survive it, and Windows has none.
        context = multiprocessing.get_context("spawn")
        self._news, self._sender = context.Pipe(duplex=False)
        pool = ProcessPoolExecutor(1, context, job.start_process, (self._sender,))
        self.executor: Executor = pool
        pool.submit(os.getpid)
        # The pool has no public way to end a busy process before Python 3.14.
        self._processes = list(pool._processes.values())

    def news(self) -> str | None:
        text = None
        with suppress(OSError, EOFError):
            while self._news.poll():
                text = self._news.recv()
        return text

    def stop(self) -> None:
        for process in self._processes:
            process.kill()
        self.executor.shutdown(cancel_futures=True)
        self._news.close()
        self._sender.close()


class ClusterRunner:
    def __init__(self, address: str) -> None:
        self._client = connect_to_cluster(address)
        self.executor: Executor = self._client.get_executor(pure=False)

    def news(self) -> str | None:
        return None

    def stop(self) -> None:
        self._client.close(timeout=2)


def connect_to_cluster(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask: install Stopflow with its [cluster] extra") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"the Dask cluster at {address} cannot be reached: {error}") from None
