"""What a reader is, and the readers that other packages add through the entry-point group `stopflow.readers`."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import xarray as xr

from analysis.instruments.scanner.grouping import Grouping
from analysis.io import hdf5, limits
from analysis.io.build import check_parts
from analysis.io.conform import conformed
from analysis.io.finder import find_table
from analysis.io.options import ReadOptions
from analysis.io.rows import Sheet, sheet_from_text
from analysis.io.table import Table
from analysis.io.text import decode
from analysis.schema.errors import InputError
from analysis.schema.notices import Noted, Notice

ENTRY_POINT_GROUP = "stopflow.readers"
_FORMAT_NAME = re.compile(r"[a-z0-9][a-z0-9._-]{0,39}")


@dataclass(frozen=True, repr=False)
class File:
    """A file as a reader is given it. It has no path, as it may be an upload or a member of a zip.

    Attributes:
        name: Its name without the folder, such as "shot1.acme".
        raw: Its contents.

    Example:
        >>> File("shot1.acme", b"ACME\\r\\n0 0.51\\r\\n").text.splitlines()
        ['ACME', '0 0.51']
    """

    name: str
    raw: bytes

    @cached_property
    def text(self) -> str:
        """The contents as text, whatever their encoding and line ends. A binary file raises ValueError."""
        return decode(self.raw, self.name)


@dataclass(frozen=True, repr=False)
class OpenedFile(File):
    """What the built-in readers need besides. Parsing that several of them share is done once."""

    options: ReadOptions
    grouping: Grouping
    # Only a file that was opened by its path has a folder. An upload must never be able to name other files.
    folder: Path | None = None

    @cached_property
    def sheet(self) -> Sheet:
        return sheet_from_text(self.raw, self.name, self.options.decimal_mark)

    @cached_property
    def table(self) -> Table:
        return find_table(self.sheet)

    @cached_property
    def hdf5_attributes(self) -> set[str]:
        """Their names; none if the file is not HDF5. One that is too large, or has links, is refused."""
        if not self.raw.startswith(hdf5.MARK):
            return set()
        with (
            limits.damage_reported(self.name, "netCDF file"),
            hdf5.open_checked(self.raw, self.name) as (root, _),
        ):
            return set(root.attrs)


@dataclass(frozen=True)
class Reader:
    """How to recognise and read one format. `stopflow.io` shows how to install one.

    Attributes:
        name: The format's name, in lower case, as the option `format` takes it and `attrs["format"]` gives it.
        sniff: Takes a `File`, and says whether it is in this format. It is asked about every file, so it
            should be quick, and should look for something that only this format has.
        read: Takes a `File`, and returns a Dataset from `make_dataset`, or a list of them with the main
            one first. For a bad file it raises ValueError with the cause.

    Example:
        >>> reader = Reader("acme", sniff=lambda file: file.raw.startswith(b"ACME"), read=read_acme)
    """

    name: str
    sniff: Callable[[OpenedFile], bool]
    read: Callable[[OpenedFile], xr.Dataset | Sequence[xr.Dataset]]

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not _FORMAT_NAME.fullmatch(self.name):
            raise InputError(
                f"a reader's name must be up to 40 lower-case letters, digits and hyphens, not {self.name!r}"
            )
        if not (callable(self.sniff) and callable(self.read)):
            raise InputError(f"the reader {self.name!r} needs a function for each of sniff and read")


class PluginError(InputError):
    """A plug-in reader failed through a fault of its own."""


def load_plugins(taken: Collection[str]) -> Noted[list[Reader]]:
    """The installed plug-ins by name, and a warning for each that cannot be used. `taken` are names in use."""
    readers: dict[str, Reader] = {}
    notices = []
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: (entry.name, entry.value)):
        try:
            reader = _loaded(entry, [*taken, *readers])
        except PluginError as error:
            notices.append(Notice("reader_failed", str(error)))
        else:
            readers[reader.name] = reader
    return Noted(list(readers.values()), notices)


def _loaded(entry: EntryPoint, taken: Collection[str]) -> Reader:
    package = entry.dist.name if entry.dist else entry.module
    plugin = f"plug-in reader {entry.name!r} of the package {package}"
    try:
        reader = entry.load()
    except (Exception, SystemExit) as error:
        raise PluginError(f"The {plugin} could not be loaded ({_cause(error)}).") from error
    if not isinstance(reader, Reader):
        raise PluginError(f"The {plugin} is not used: {entry.value} is not a stopflow.io.Reader.")
    if reader.name in taken:
        raise PluginError(f"The {plugin} is not used: another reader has the name {reader.name!r}.")
    return _guarded(reader, plugin)


def _guarded(reader: Reader, plugin: str) -> Reader:
    """The same reader with its results checked, and with its failures as messages that name it."""

    def sniff(file: OpenedFile) -> bool:
        try:
            return bool(reader.sniff(file))
        except InputError:
            return False  # it asked for the text of a binary file
        except (Exception, SystemExit) as error:
            raise PluginError(
                f"The {plugin} failed while it looked at {file.name} ({_cause(error)})."
            ) from error

    def read(file: OpenedFile) -> list[xr.Dataset]:
        try:
            return _checked_parts(reader.read(file), file)
        except ValueError as error:
            cause = str(error).removeprefix(f"{file.name}: ").rstrip(".")
            raise InputError(f"{file.name}: the {plugin} cannot read it: {cause}.") from error
        except (Exception, SystemExit) as error:
            raise PluginError(f"The {plugin} failed while it read {file.name} ({_cause(error)}).") from error

    return Reader(reader.name, sniff, read)


def _checked_parts(returned: object, file: OpenedFile) -> list[xr.Dataset]:
    found: list[Any] = list(returned) if isinstance(returned, list | tuple) else [returned]
    if not found or not all(isinstance(each, xr.Dataset) and "data" in each for each in found):
        raise TypeError("it must return a Dataset from make_dataset, or a list of them")
    check_parts(file.name, len(found))
    limits.check_count(file.name, sum(each["data"].size for each in found), limits.MAX_CELLS, "cells")
    parts = [conformed(file.name, each, "data", file.options) for each in found]
    if len(parts) == 1:
        return parts
    for number, part in enumerate(parts, 1):
        part.attrs.setdefault("part", str(number))
        part.attrs.setdefault("part_kind", "part")
    return parts


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
