"""Calibrations and the provenance of a run, as typed values and as JSON."""

import json
from pathlib import Path

import pytest
import xarray as xr
from pydantic import TypeAdapter

import stopflow
from analysis.schema.result import CalibrationResult
from analysis.schema.result.calibration import (
    ElectrodeCalibration,
    OptionalProvenance,
    Provenance,
    ScannerCalibration,
    provenance_of,
)
from analysis.schema.result.stored import load_result
from analysis.service.job import analyse_runs
from runstore.runfile import read_run, write_run

STORED = Path(__file__).parents[2] / "stored" / "format-1"
SHOT = STORED / "runs" / "20261220-021011-d150d1.nc"
OLD_WARNING = {"code": "stray_light", "message": "The rig has no cut-off filter."}


def test_a_stored_calibration_keeps_every_key_and_its_warnings_gain_a_level():
    stored = read_run(SHOT, "shot").header["calibration"] | {"warnings": [OLD_WARNING]}
    levelled = stored | {"warnings": [OLD_WARNING | {"level": "caution"}]}
    assert ScannerCalibration.model_validate(stored | {"a_later_key": 1}).to_document() == levelled
    result = load_result({"calibration": stored}).to_document()
    assert (result["calibration"], result["warnings"]) == (levelled, levelled["warnings"])


def test_a_stored_electrode_calibration_keeps_every_key_and_gives_pressures():
    stored = {
        "run": "a",
        "created": "2026-01-01T00:00:00+00:00",
        "temperature_c": 25.0,
        "barometric_mmhg": 750.0,
        "zero_volts": 0.01,
        "mmhg_per_volt": 100.0,
        "zero_sd_mmhg": 0.002,
        "span_sd": 0.01,
        "tau_s": 5.0,
        "tau_sd_s": 0.02,
        "warnings": [],
    }
    assert load_result({"electrode": stored}).to_document()["electrode"] == stored
    assert ElectrodeCalibration.model_validate(stored).po2(0.51) == pytest.approx(50)


def test_the_provenance_of_a_stored_run_is_what_its_stored_result_says():
    stored = json.loads((STORED / "results" / "000003.json").read_text(encoding="utf-8"))
    assert provenance_of(stopflow.read(SHOT)).to_document() == stored["experiments"][0]["instrument"]


@pytest.mark.parametrize("foreign", ["Cary 60", '{"model": "Cary 60"}', '{"run": 3}', "[1]", "null", 7])
def test_another_program_s_instrument_attribute_is_no_provenance(foreign):
    assert provenance_of(xr.Dataset(attrs={"instrument": foreign})) is None


def test_a_stored_result_may_hold_another_program_s_instrument():
    field = TypeAdapter(OptionalProvenance)
    ours = provenance_of(stopflow.read(SHOT))
    assert field.validate_python({"model": "Cary 60"}) is None
    assert field.validate_python(ours.to_document()) == ours


@pytest.mark.parametrize("record", [ScannerCalibration, Provenance])
def test_every_field_is_described(record):
    schema = record.model_json_schema()
    for part in (schema, *schema["$defs"].values()):
        assert [name for name, field in part["properties"].items() if "description" not in field] == []


def test_a_calibration_run_gives_a_result_with_a_verdict(bench, tmp_path):
    run = bench.calibration_run
    without_cutoff = [segment for segment in run.segments if segment.label != "cutoff"]
    write_run(tmp_path / "run.nc", type(run)(run.header, without_cutoff, run.outcome, run.timing))
    document = analyse_runs([("id", "", (tmp_path / "run.nc").read_bytes())], {})
    result = load_result(json.loads(json.dumps(document, allow_nan=False)))
    assert isinstance(result, CalibrationResult)
    assert result.calibration.wavelengths_nm == bench.calibration.wavelengths_nm
    assert [(warning.code, warning.level) for warning in result.warnings] == [("stray_light", "caution")]
    assert (result.verdict.grade, result.calibration.warnings) == ("sound", result.warnings)
