"""The stored side of the service: runs, their data and results, imports and further analyses."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from analysis.instruments.scanner.grouping import DEFAULT_GROUPING, Grouping
from analysis.io.inputs import datasets_of, datasets_of_run
from analysis.io.options import ReadOptions
from analysis.io.recipe_files import RUN_PREFIX, with_references
from analysis.io.registry import File
from analysis.schema.errors import InputError
from analysis.schema.recipe import Recipe
from analysis.service.worker import Worker
from api.errors import ConflictError, NotFoundError
from api.room import room_for_import
from api.schemas import Analysis, Run
from runstore.catalogue import RunEntry
from runstore.jobs import Job
from runstore.room import cause_of
from runstore.store import COMPLETE, Store


class Archive:
    def __init__(self, store: Store, worker: Worker) -> None:
        self.store, self.worker = store, worker

    def entry(self, run_id: str) -> RunEntry:
        """Every id from a request passes through here before it comes near a path."""
        if (entry := self.store.runs.get(run_id)) is None:
            raise NotFoundError(f"There is no run {run_id[:100]!r}.")
        return entry

    def job(self, job_id: int) -> Job:
        if (job := self.store.jobs.get(job_id)) is None:
            raise NotFoundError(f"There is no analysis {job_id}.")
        return job

    def view(self, entry: RunEntry) -> Run:
        fields: dict[str, Any] = asdict(entry) | {
            "request": {k: v for k, v in entry.request.items() if k != "recipe"}
        }
        return Run(**fields, analyses=[self.view_job(job) for job in self.store.jobs.of_run(entry.id)])

    def view_job(self, job: Job) -> Analysis:
        return Analysis(**vars(job), progress=self.worker.progress.get(job.id))

    def dataset(self, run_id: str, plan: Grouping = DEFAULT_GROUPING) -> xr.Dataset:
        try:
            return datasets_of_run(self.store.load(self.entry(run_id).id), plan)[0]
        except InputError as error:
            raise ConflictError(f"There is no data to give: {error}.") from None

    def result_path(self, run_id: str) -> Path:
        entry = self.entry(run_id)
        if (path := self.store.latest_result(entry.id)) is None:
            cause = entry.reason or "Ask again when it is done."
            raise NotFoundError(f"Run {entry.id} is {entry.state} and has no result. {cause}")
        return path

    def stored_recipe(self, recipe: Recipe | None) -> dict[str, Any]:
        """With the spectra that it names filled in, so that it stands on its own."""
        filled = with_references(recipe or Recipe(), self._referenced)
        return filled.model_dump(mode="json", exclude_unset=True)

    def analyse(self, run_ids: list[str], recipe: Recipe | None) -> Job:
        for entry in map(self.entry, run_ids):
            if entry.kind == "calibration":
                raise InputError(f"run {entry.id} is a calibration, and holds no sample's data")
            if not self.store.jobs.of_run(entry.id):
                raise ConflictError(f"Run {entry.id} is {entry.state} and has no data to analyse.")
        # A series at the head of its shots is not an experiment itself. One import may hold several.
        count = sum(self.entry(run_id).kind != "series" for run_id in run_ids)
        if recipe and len(recipe.experiments) not in (0, count) and count > 1 and not recipe.repeats:
            raise InputError(f"the recipe describes {len(recipe.experiments)} experiments for {count} runs")
        job = self.store.jobs.add(run_ids, self.stored_recipe(recipe))
        self.worker.wake()
        return job

    def add_import(
        self, raw: bytes, file: str, name: str, options: ReadOptions, recipe: Recipe | None
    ) -> str:
        """The file is stored as it came, once it is known to be readable."""
        file = str(datasets_of(File(file, raw), options)[0].attrs["source"])
        request = {"file": file, "options": asdict(options), "recipe": self.stored_recipe(recipe)}
        self.store.require_room(room_for_import(len(raw)))
        run_id, journal = self.store.begin({"kind": "import", "name": name or file, "request": request})
        try:
            journal.begin_segment("file", {})
            journal.append({"bytes": np.frombuffer(raw, np.uint8)})
            journal.close(COMPLETE)
            self.store.hand_over(self.store.seal(run_id, COMPLETE))
        except OSError as error:
            failed = {"state": "failed", "reason": f"The file could not be stored. {cause_of(error)}."}
            journal.close(failed)
            self.store.put_off_sealing(run_id, failed, error)
            raise
        self.worker.wake()
        return run_id

    def _referenced(self, name: str) -> xr.Dataset:
        run_id = name.removeprefix(RUN_PREFIX)
        if run_id == name or self.store.runs.get(run_id) is None:
            raise InputError(
                f"{name[:100]!r} is not a stored run. Over HTTP a known curve is a list of numbers or "
                "'run:ID', never a file on the server."
            )
        return self.dataset(run_id)
