"""Writing among the user's own files: all or nothing, and never over anything of theirs.

A hidden ledger in the folder has a line for each file that Stopflow wrote there: its SHA-256, its purpose
and its name. Only a file that still matches such a line is ever replaced or deleted. Lines are only added,
so commands that run side by side, or are killed, cannot make the ledger forget a file.
"""

import hashlib
import itertools
import os
import secrets
import shutil
import stat
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import quote

from runstore.files import move, patiently, sync_folder, write_through
from runstore.raw import StoreError
from runstore.room import cause_of

LEDGER = ".stopflow-files"
EARLIER = "earlier-files"

# A result's table never replaces an export of the same name, which holds a measurement.
Purpose = Literal["result", "export"]


@dataclass(frozen=True)
class Published:
    left: list[str]
    """Obsolete names under which the user has a file of their own."""
    earlier: Path | None
    """The folder to which files were moved that the ledger could not vouch for."""


@dataclass(frozen=True)
class OutputFolder:
    """`inputs` are never touched. `looks_ours` judges a file whose name the ledger lacks.

    That can only be a guess, so such a file is moved to a subfolder and not deleted.
    """

    path: Path
    purpose: Purpose
    inputs: Sequence[Path] = ()
    looks_ours: Callable[[Path], bool] = lambda path: False

    def check(self, names: Iterable[str]) -> None:
        """Make the folder, and refuse if a file of one of these names may not be replaced."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise StoreError(f"The folder {self.path} cannot be made. {cause_of(error)}.") from error
        for name in self._present(names):
            if (objection := self._objection(name)) is not None:
                raise StoreError(
                    f"{self.path / name} {objection}. Nothing was written, so that the original is kept. "
                    "Move that file, or choose another place to write to."
                )

    def is_ours(self, name: str) -> bool:
        return bool(self._present([name])) and self._objection(name) is None

    def publish(self, files: Mapping[str, bytes], obsolete: Collection[str] = ()) -> Published:
        """Put all of `files` in place and take our own `obsolete` ones away, or else change nothing.

        The first file is the first to go and the last to come, so even after a power cut it stands only
        beside its own companions.
        """
        self.check(files)
        spare = self._present(sorted(set(obsolete) - files.keys()))
        outgoing = self._present(files) + [name for name in spare if self.is_ours(name)]
        guessed = [name for name in outgoing if not self._recorded(name)]
        earlier = self._unused_subfolder() if guessed else None
        # Not mkdtemp: on Windows its files would stay unreadable to the user's colleagues.
        staging = self.path / f".stopflow-{secrets.token_hex(4)}"
        retired = {name: staging / "old" / name for name in outgoing}
        if earlier is not None:
            retired |= {name: earlier / name for name in guessed}
        try:
            self._exchange(files, staging / "new", retired)
        except OSError as error:
            raise StoreError(self._failure(error)) from error
        finally:
            shutil.rmtree(staging / "new", ignore_errors=True)
            # Only if they are empty, as they may hold a file that could not be put back.
            for folder in filter(None, (staging / "old", staging, earlier)):
                with suppress(OSError):
                    folder.rmdir()
        with suppress(OSError):
            patiently(lambda: shutil.rmtree(staging))
        return Published([name for name in spare if name not in outgoing], earlier)

    def _exchange(self, files: Mapping[str, bytes], new: Path, retired: Mapping[str, Path]) -> None:
        for folder in {new, *(path.parent for path in retired.values())}:
            folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            write_through(new / name, content)
        with ExitStack() as undo:
            for name, path in retired.items():
                _move_undoably(self.path / name, path, undo)
            self._record(files)
            for name in reversed(list(files)):
                _move_undoably(new / name, self.path / name, undo)
            undo.pop_all()
        # Some network shares cannot do this, and the files are in place all the same.
        with suppress(OSError):
            sync_folder(self.path)

    def _failure(self, error: OSError) -> str:
        file = self.path / Path(error.filename or "").name
        if isinstance(error, PermissionError) and file.is_file():
            return (
                f"{file} cannot be replaced. Close it if it is open in another program. Nothing was changed."
            )
        return f"Nothing was written to {self.path}. {cause_of(error)}."

    def _objection(self, name: str) -> str | None:
        path = self.path / name
        if path.is_symlink() or not path.is_file():
            return "is a folder or a link"
        if any(source.exists() and path.samefile(source) for source in self.inputs):
            return "is the file that is being read"
        if not path.stat().st_mode & stat.S_IWUSR:
            return "is read-only"
        if self._recorded(name) or (not self._versions(name) and self.looks_ours(path)):
            return None
        return f"is not a file that Stopflow wrote for an earlier {self.purpose}, or has been changed since"

    def _present(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if os.path.lexists(self.path / name)]

    def _unused_subfolder(self) -> Path:
        numbered = (f"{EARLIER}-{number}" for number in itertools.count(2))
        names = itertools.chain([EARLIER], numbered)
        return next(self.path / name for name in names if not self._present([name]))

    def _recorded(self, name: str) -> bool:
        versions = self._versions(name)
        return bool(versions) and _digest(patiently((self.path / name).read_bytes)) in versions

    def _versions(self, name: str) -> set[str]:
        """The digests of all that has been written under this name."""
        try:
            text = patiently((self.path / LEDGER).read_bytes).decode("ascii", "replace")
        except FileNotFoundError:
            return set()
        entries = (line.partition(" ") for line in text.splitlines())
        # Windows and macOS take Shot.csv and shot.csv for one file.
        wanted = self._label(name).lower()
        return {digest for digest, _, label in entries if label.lower() == wanted}

    def _record(self, files: Mapping[str, bytes]) -> None:
        digests = {name: _digest(content) for name, content in files.items()}
        # Each begins with the line break, so that a line that was cut short spoils no other.
        lines = [
            f"\n{digest} {self._label(name)}"
            for name, digest in digests.items()
            if digest not in self._versions(name)
        ]
        if lines:
            write_through(self.path / LEDGER, "".join(lines).encode(), "ab")
            _hide(self.path / LEDGER)

    def _label(self, name: str) -> str:
        return f"{self.purpose} {quote(os.fsencode(name))}"


def _move_undoably(source: Path, target: Path, undo: ExitStack) -> None:
    def move_back() -> None:
        if not source.exists():
            move(target, source)

    # Beforehand, as Ctrl-C may come between the two.
    undo.callback(move_back)
    move(source, target)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _hide(path: Path) -> None:
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.kernel32.SetFileAttributesW(str(path), stat.FILE_ATTRIBUTE_HIDDEN)
