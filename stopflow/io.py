"""Building a Dataset from arrays, and adding a reader for another instrument's files.

A reader is two functions and a name:

    import numpy as np
    from stopflow.io import File, Reader, make_dataset

    def sniff(file: File) -> bool:
        return file.raw.startswith(b"ACME")

    def read(file: File):
        time_ms, absorbance = np.loadtxt(file.text.splitlines()[1:], unpack=True)
        return make_dataset(absorbance, time=time_ms, time_unit="ms", wavelengths=450)

    reader = Reader("acme", sniff, read)

If that is `acme_reader.py`, these lines in its package's `pyproject.toml` make it known to the functions, the
commands and the service, once the package is installed beside Stopflow:

    [project.entry-points."stopflow.readers"]
    acme = "acme_reader:reader"
"""

# ruff: noqa: E402
from stopflow._parts import require_parts as _require_parts

_require_parts("analysis", "runstore")

from analysis.io.arrays import make_dataset
from analysis.io.reading import formats
from analysis.io.registry import File, Reader

__all__ = ["File", "Reader", "formats", "make_dataset"]
