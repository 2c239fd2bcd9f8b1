"""The instrument's state, and the procedures that run on it."""

from functools import partial
from typing import Any

from fastapi import APIRouter

from analysis.schema.errors import InputError
from api.errors import ConflictError, refusals
from api.room import room_for_calibration, room_for_shots, room_for_spectrum
from api.routes.common import IdempotencyKey, TheStation
from api.schemas import Confirmation, InstrumentStatus, Run, RunRequest, ShotRequest, StaticRequest
from api.station import Station
from daq.calibrate import calibrate
from daq.shot import ShotPlan, fire_shot, measure_static

router = APIRouter(tags=["instrument"], responses=refusals(409))


@router.get("/instrument")
def get_instrument(station: TheStation) -> InstrumentStatus:
    """State, devices and calibration."""
    return station.status()


@router.post("/instrument/abort")
def abort(station: TheStation) -> InstrumentStatus:
    """Switch the push and the oxygen off now. A run in progress ends as `aborted` and keeps its data."""
    station.abort()
    return station.status()


@router.post("/instrument/reset")
def reset(station: TheStation) -> InstrumentStatus:
    """Reset the devices and clear a fault. The fault stays if its cause does."""
    station.reset()
    return station.status()


@router.post("/instrument/confirm")
def confirm(station: TheStation, confirmation: Confirmation) -> InstrumentStatus:
    """Say that what the prompt asks has been done."""
    if not station.instrument.prompts.confirm(confirmation.prompt):
        raise ConflictError(f"Prompt {confirmation.prompt} is not waiting for an answer.")
    return station.status()


@router.post("/shots", status_code=202)
def fire(station: TheStation, shot: ShotRequest | None = None, idempotency_key: IdempotencyKey = None) -> Run:
    """Fire a shot. It is analysed as soon as it ends."""
    shot = shot or ShotRequest()
    record, plan = shot_record(station, shot), plan_shot(station, shot)
    room = room_for_shots(station.rig, plan)
    run_id = station.start("shot", record, partial(fire_shot, plan=plan), idempotency_key, room=room)
    return station.archive.view(station.archive.entry(run_id))


@router.post("/spectra", status_code=202)
def measure_spectrum(
    station: TheStation, request: StaticRequest | None = None, idempotency_key: IdempotencyKey = None
) -> Run:
    """Measure a static spectrum, the mean of 256 scans, with no push."""
    request = request or StaticRequest()
    record = request.model_dump() | {"recipe": {"steps": ["rank"]}}
    procedure = partial(measure_static, gain=station.gain_for(request.gain))
    run_id = station.start("static", record, procedure, idempotency_key, room=room_for_spectrum(station.rig))
    return station.archive.view(station.archive.entry(run_id))


@router.post("/calibrations", status_code=202)
def start_calibration(
    station: TheStation, request: RunRequest | None = None, idempotency_key: IdempotencyKey = None
) -> Run:
    """Calibrate wavelength, absorbance, gain, noise and stray light. Watch `prompt` on a real rig."""
    record, room = (request or RunRequest()).model_dump(), room_for_calibration(station.rig)
    run_id = station.start("calibration", record, calibrate, idempotency_key, room=room)
    return station.archive.view(station.archive.entry(run_id))


def shot_record(station: Station, shot: ShotRequest) -> dict[str, Any]:
    """The request as it is stored with the run."""
    record = shot.model_dump(mode="json", exclude={"recipe", "syringes", "mixing_ratio", "temperature_c"})
    conditions = shot.conditions().model_dump(mode="json", exclude_defaults=True)
    return record | {"conditions": conditions, "recipe": station.archive.stored_recipe(shot.recipe)}


def plan_shot(station: Station, shot: ShotRequest) -> ShotPlan:
    """All that can be wrong with a shot is found here, before any sample is spent."""
    gain, calibration = station.gain_for(shot.gain), station.calibrated()
    drum = None if shot.wavelength_nm is None else calibration.drum_for(shot.wavelength_nm)
    wavelengths_nm = calibration.wavelengths_nm if shot.wavelength_nm is None else [shot.wavelength_nm]
    wanted = shot.recipe and shot.recipe.spectral_range
    if wanted and not any(wanted[0] <= nm <= wanted[1] for nm in wavelengths_nm):
        raise InputError(
            f"recipe.spectral_range holds none of this shot's wavelengths, {min(wavelengths_nm):.1f} to "
            f"{max(wavelengths_nm):.1f} nm"
        )
    trigger = shot.trigger or station.rig.flow.trigger
    return ShotPlan(shot.duration_s, gain, trigger, shot.infinity_after_s, shot.wavelength_nm, drum)
