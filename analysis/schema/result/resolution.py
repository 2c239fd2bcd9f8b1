"""The `resolution` of a Result: spectra and profiles found without a model."""

from typing import Any

Resolution = dict[str, Any]
