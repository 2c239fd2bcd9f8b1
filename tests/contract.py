"""The public interface as text. `python -m tests.contract` rewrites the committed copies."""

import inspect
import json
from pathlib import Path

import typer.main
from pydantic import BaseModel

import stopflow
from api.access import Access
from api.app import create_app
from simulators.rig import SimulatedRig
from stopflow.cli import app

SCHEMA = Path(__file__).parents[1] / "docs" / "openapi.json"
NAMES = Path(__file__).with_name("public-names.txt")


def schema():
    simulator = SimulatedRig()
    try:
        return create_app(None, Access(), simulator).openapi()
    finally:
        simulator.close()


def _callable_names(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name not in ("self", "cls"):
            where = f" at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({parameter.name}{where})"


def _python_names(module):
    for name in module.__all__:
        found, full = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isclass(found):
            yield full
            for member, value in vars(found).items():
                if inspect.isfunction(value) and (member == "__init__" or not member.startswith("_")):
                    yield from _callable_names(f"{full}.{member}", value)
                elif not member.startswith("_") and not issubclass(found, BaseModel):
                    yield f"{full}.{member}"
        else:
            yield from _callable_names(full, found)


def _command_names(name, command):
    yield name
    yield from (f"{name} {flag}" for parameter in command.params for flag in parameter.opts)
    for word, below in getattr(command, "commands", {}).items():
        yield from _command_names(f"{name} {word}", below)


def public_names():
    modules = [stopflow, *(getattr(stopflow, name) for name in stopflow._MODULES)]
    python = [name for module in modules for name in _python_names(module)]
    return sorted({*python, *_command_names("$ stopflow", typer.main.get_command(app))})


if __name__ == "__main__":
    SCHEMA.write_text(json.dumps(schema(), indent=1) + "\n", encoding="utf-8")
    NAMES.write_text("\n".join(public_names()) + "\n", encoding="utf-8")
