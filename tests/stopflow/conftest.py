import sys

import pytest

from stopflow.cli import main


@pytest.fixture
def run(monkeypatch, capsys):
    """The command line in this process: its exit status, standard output and standard error."""

    def called(*arguments):
        monkeypatch.setattr(sys, "argv", ["stopflow", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return called
