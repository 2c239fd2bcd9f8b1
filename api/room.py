"""How much of the disk each kind of run takes. These are upper bounds, for refusing one that will not fit."""

from daq.calibrate import GLASS_SCANS
from daq.oxygen import OxygenPlan
from daq.rigfile import Rig
from daq.session import READ_S, STATIC_SCANS
from daq.shot import ShotPlan

# A code and its tick.
_SAMPLE_BYTES = 10
# What the journal adds to each read: the record's description, and the pulses.
_READ_BYTES = 300
# A time, a voltage and the gate's state.
_ELECTRODE_READING_BYTES = 13
# The rig and calibration in the header, the result, and the catalogue's entries.
_OVERHEAD_BYTES = 1_000_000
# Of its journal. Six bytes of each tick compress to almost nothing.
_SEALED_SHARE = 0.5
# The lead-in that is checked before the push.
_LEAD_S = 0.6
# The electrode is also read while it settles or the cell is purged, which is given up after an hour.
_SETTLING_S = 3600.0


def room_for_shots(rig: Rig, plan: ShotPlan, shots: int = 1) -> int:
    seconds = _LEAD_S + rig.flow.push_timeout_s + plan.duration_s
    journal_bytes = seconds * (rig.mirror.fast.rate_hz * _SAMPLE_BYTES + _READ_BYTES / READ_S)
    if plan.infinity_after_s is not None:
        journal_bytes += _spectrum_bytes(rig)
    return _room(journal_bytes, shots)


def room_for_spectrum(rig: Rig) -> int:
    return _room(_spectrum_bytes(rig))


def room_for_calibration(rig: Rig) -> int:
    glasses = sum(entry.role == "glass" for entry in rig.filters)
    glass_bytes = (GLASS_SCANS + 1) * rig.mirror.slow.samples_per_turn * _SAMPLE_BYTES
    # The solvent, each of the other filters, and each gain.
    spectra = 1 + len(rig.filters) - glasses + len(rig.amplifier.measured_gains)
    return _room(glasses * glass_bytes + spectra * _spectrum_bytes(rig))


def room_for_electrode(rig: Rig) -> int:
    return _room(_electrode_bytes(rig, _SETTLING_S))


def room_for_oxygen(rig: Rig, plan: OxygenPlan) -> int:
    gate_bytes = plan.gate_s * rig.mirror.slow.rate_hz * _SAMPLE_BYTES + 4 * _READ_BYTES
    return _room(plan.spectra * gate_bytes + _electrode_bytes(rig, _SETTLING_S + plan.total_s))


def room_for_import(file_bytes: int) -> int:
    # It may not compress at all.
    return 2 * file_bytes + _OVERHEAD_BYTES


def _spectrum_bytes(rig: Rig) -> int:
    return (STATIC_SCANS + 1) * rig.mirror.fast.samples_per_turn * _SAMPLE_BYTES


def _electrode_bytes(rig: Rig, seconds: float) -> float:
    assert rig.electrode is not None
    reader = rig.electrode.board or rig.electrode.meter
    assert reader is not None
    return seconds * (reader.rate_hz * _ELECTRODE_READING_BYTES + _READ_BYTES)


def _room(journal_bytes: float, runs: int = 1) -> int:
    """One journal at a time stands beside the sealed files."""
    kept_bytes = _SEALED_SHARE * journal_bytes + _OVERHEAD_BYTES
    return round(journal_bytes + runs * kept_bytes)
