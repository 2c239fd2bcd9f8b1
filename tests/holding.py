"""Another program's hold on a file, such as Excel's or a virus scanner's."""

import errno
import os
import sys
from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def holding(matches, refusals=float("inf")):
    """Each matching file withstands that many attempts to move, replace or delete it. Yields their counts.

    On Windows it is really held open. Elsewhere, Windows' refusal is imitated.
    """
    counts = {}

    def guarded(call):
        def attempt(*paths, **options):
            for path in map(os.fspath, paths):
                if matches(path) and os.path.isfile(path) and counts.get(path, 0) < refusals:  # noqa: PTH113
                    counts[path] = counts.get(path, 0) + 1
                    if sys.platform != "win32":
                        raise PermissionError(errno.EACCES, "Sharing violation", path)
                    with open(path, "rb"):  # noqa: PTH123
                        return call(*paths, **options)
            return call(*paths, **options)

        return attempt

    with patch("os.replace", guarded(os.replace)), patch("os.unlink", guarded(os.unlink)):
        yield counts
