"""Instruments' own files that cannot be read, with what to export in their place."""

from pathlib import PurePosixPath

from analysis.schema.errors import InputError

_CARY = ("a Cary WinUV file", 'In WinUV, choose Save As with the type "Spreadsheet Ascii (*.csv)".')
_JASCO = ("a JASCO Spectra Manager file", "In Spectra Manager, export it as text or CSV.")
_SHIMADZU = ("a Shimadzu UVProbe file", "In UVProbe, save its data print table as text.")
_SOFTMAX = ("a SoftMax Pro document", "In SoftMax Pro, export the raw plate data as text.")
_HITACHI = ("a Hitachi UV or FL Solutions file", "Save its data as text there.")
_BY_MARK = {b"\x11Varian UV-VIS": _CARY, b"L~S \x00": _JASCO}
_BY_EXTENSION = {
    **dict.fromkeys((".bkn", ".dkn", ".bsw", ".dsw", ".bsk", ".fbkn"), _CARY),
    **dict.fromkeys((".jws", ".jwb"), _JASCO),
    **dict.fromkeys((".kin", ".spc"), _SHIMADZU),
    **dict.fromkeys((".pda", ".sda"), _SOFTMAX),
    **dict.fromkeys((".udt", ".uds", ".fdt", ".fds"), _HITACHI),
    ".xpt": ("a Gen5 experiment", "In Gen5, export the kinetic read to Excel or as text."),
    ".skax": ("a SkanIt session", "In SkanIt, export the results to Excel."),
    ".dld": ("an Oroboros DatLab file", "In DatLab, export the data as text (*.csv)."),
    ".ksd": ("a TgK Kinetic Studio file", "In Kinetic Studio, export it as CSV."),
    ".dsx": ("an Applied Photophysics Pro-Data file", "In Pro-Data Viewer, save it as CSV."),
    ".ols": ("an OLIS GlobalWorks file", "In GlobalWorks, export it as ASCII."),
    **dict.fromkeys((".opj", ".opju"), ("an Origin project", "Export the worksheet as CSV.")),
}


def refuse_known_binary(raw: bytes, name: str) -> None:
    """To be asked once a file has proved unreadable, as an extension alone proves nothing."""
    known = next((known for mark, known in _BY_MARK.items() if raw.startswith(mark)), None)
    if known is None and b"\x00\x00" in raw[:4096]:
        known = _BY_EXTENSION.get(PurePosixPath(name).suffix.casefold())
    if known is not None:
        kind, advice = known
        raise InputError(f"{name}: this is {kind}, which Stopflow cannot read. {advice}")
