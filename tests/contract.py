"""The public interface as text, one promise to a line.

`python -m tests.contract` rewrites the copies that follow the code: the OpenAPI schema, the public names, and the
manual's pages of warnings and thresholds. It leaves the list of what has been released alone. With `--release` it
adds today's promises to that list, and nothing ever takes one out.
"""

import ast
import inspect
import json
import math
import sys
import tempfile
from pathlib import Path

import typer.main
from pydantic import BaseModel

import stopflow
from analysis.schema.warning_codes import CODES
from api.access import Access
from api.app import create_app
from simulators.rig import SimulatedRig
from stopflow._service import Service
from stopflow.cli import app
from tests import reference_pages, samples

ROOT = Path(__file__).parents[1]
SCHEMA = ROOT / "docs" / "openapi.json"
NAMES = ROOT / "tests" / "public-names.txt"
RELEASED = ROOT / "tests" / "stored" / "released.txt"

RESULT_MODELS = ("AnalysisResult", "CalibrationResult", "ElectrodeResult")
EVENT_MODELS = {
    "state": "StateData",
    "spectrum": "SpectrumData",
    "oxygen": "OxygenData",
    "analysis": "AnalysisData",
    "result": "ResultData",
}
# These are listed once under their own word, and not again wherever they are used.
_LISTED_APART = {"Recipe", "RunData", *RESULT_MODELS, *EVENT_MODELS.values()}


def schema():
    simulator = SimulatedRig()
    try:
        return create_app(None, Access(), simulator).openapi()
    finally:
        simulator.close()


# Python and the command line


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


# The schema. A path is such as `.fit.species[].name`, with `*` for a name that the user chooses.


def _paths(node, components, path=""):
    """Every field below a node of the schema, and after `=` each word that one may be."""
    if reference := node.get("$ref"):
        name = reference.rpartition("/")[2]
        if name.partition("-")[0] not in _LISTED_APART:
            yield from _paths(components[name], components, path)
    for word in node.get("enum", [node["const"]] if "const" in node else []):
        yield f"{path}={word}"
    for option in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
        yield from _paths(option, components, path)
    if isinstance(node.get("items"), dict):
        yield from _paths(node["items"], components, f"{path}[]")
    fields = node.get("properties", {})
    if isinstance(node.get("additionalProperties"), dict):
        fields = fields | {"*": node["additionalProperties"]}
    for key, field in fields.items():
        yield f"{path}.{key}"
        yield from _paths(field, components, f"{path}.{key}")


def _model_paths(openapi, word, *names):
    components = openapi["components"]["schemas"]
    for name in names:
        # FastAPI splits a model in two where its requests and its responses differ.
        model = components.get(name) or components[f"{name}-Input"]
        yield from _paths(model, components, f"{word} ")


def _body_paths(body, components, start):
    for media_type, content in body.get("content", {}).items():
        yield f"{start} {media_type}"
        yield from _paths(content.get("schema", {}), components, f"{start} {media_type} ")


def routes(openapi):
    """Each with its parameters, the fields of its request, and those of its answer."""
    components = openapi["components"]["schemas"]
    for address, operations in openapi["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {address}"
            yield route
            for parameter in operation.get("parameters", ()):
                named = f"{route} {parameter['in']} {parameter['name']}"
                yield named
                yield from _paths(parameter["schema"], components, named)
            yield from _body_paths(operation.get("requestBody", {}), components, f"{route} takes")
            for status, response in operation["responses"].items():
                if status.startswith("2"):
                    yield f"{route} gives {status}"
                    yield from _body_paths(response, components, f"{route} gives {status}")
    yield from _model_paths(openapi, "problem", "Problem")


def recipe_keys(openapi):
    return set(_model_paths(openapi, "recipe", "Recipe"))


def described_keys(openapi):
    """Of Results, events and a run's data, as the schema has them."""
    keys = {*_model_paths(openapi, "result", *RESULT_MODELS), *_model_paths(openapi, "data", "RunData")}
    for kind, model in EVENT_MODELS.items():
        keys.update(_model_paths(openapi, f"event {kind}", model))
    return keys


# Real documents


def keys_held(openapi, results, events, data):
    """Of real Results, events and data. The schema only says which keys are names, and which tables are free."""
    described = described_keys(openapi)
    with_fields = {key.rpartition(".")[0] for key in described}

    def paths(value, path):
        if isinstance(value, list):
            for item in value:
                if isinstance(item, dict | list):
                    yield from paths(item, f"{path}[]")
        elif isinstance(value, dict) and path in with_fields:
            for key, item in value.items():
                below = f"{path}.*" if f"{path}.*" in described else f"{path}.{key}"
                yield below
                yield from paths(item, below)

    documents = [
        *(("result", result) for result in results),
        *((f"event {kind}", event) for kind, event in events),
        *(("data", each) for each in data),
    ]
    return {path for word, document in documents for path in paths(document, f"{word} ")}


def is_key_of_a_document(promise):
    return promise.startswith(("result ", "event ", "data "))


# Warning codes


def codes_raised(root=ROOT):
    """Those that the source hands to a `Notice`, or that a run records."""
    trees = {
        path: ast.parse(path.read_text(encoding="utf-8"))
        for package in ("analysis", "api", "daq", "stopflow")
        for path in (root / package).rglob("*.py")
    }
    nodes = [node for tree in trees.values() for node in ast.walk(tree)]
    place_of_code = {"Notice": 0} | _functions_that_pass_a_code_on(nodes)
    codes = set()
    for node in nodes:
        if isinstance(node, ast.Call) and (place := place_of_code.get(_called(node))) is not None:
            by_name = [keyword.value for keyword in node.keywords if keyword.arg == "code"]
            codes.update(_literals(*node.args[place : place + 1], *by_name))
    for path, tree in trees.items():
        if _makes_a_notice_of_any_code(tree):
            codes.update(_literals(*_codes_beside_sentences(tree)))
        if path.name == "timebase.py":
            codes.update(_literals(*_keys_of_messages(tree)))
    return codes


def _called(call):
    return ast.unparse(call.func).rpartition(".")[2]


def _makes_a_notice_of_any_code(tree):
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and _called(node) == "Notice"]
    return any(ast.unparse(call).startswith("Notice(code,") for call in calls)


def _is_a_sentence(node):
    text = ast.unparse(node)
    return text == "message" or (isinstance(node, ast.Constant | ast.JoinedStr) and " " in text)


def _functions_that_pass_a_code_on(nodes):
    places = {}
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            parameters = [parameter.arg for parameter in node.args.args if parameter.arg != "self"]
            takes_a_warning = parameters == ["code", "message"] or _makes_a_notice_of_any_code(node)
            if "code" in parameters and takes_a_warning:
                places[node.name] = parameters.index("code")
    return places


def _codes_beside_sentences(tree):
    """Where the code is chosen before the Notice is made: `("no_change", "nothing changes...")`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Tuple) and len(node.elts) > 1:
            first, second = node.elts[:2]
            if _is_a_sentence(second) and not _is_a_sentence(first):
                yield first
        elif isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "code":
            yield node.value


def _keys_of_messages(tree):
    """The timing of a run keeps its warnings as {code: message}."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Dict):
            for key, value in zip(node.keys, node.values, strict=True):
                if _is_a_sentence(value):
                    yield key


def _literals(*expressions):
    for expression in expressions:
        if isinstance(expression, ast.IfExp):
            yield from _literals(expression.body, expression.orelse)
        elif isinstance(expression, ast.Constant) and isinstance(expression.value, str):
            yield expression.value


# The whole


def promises(openapi):
    """All that the live code offers. A warning code counts only if it is both registered and raised."""
    warnings = {f"warning {code}" for code in CODES.keys() & codes_raised()}
    return {*public_names(), *routes(openapi), *recipe_keys(openapi), *described_keys(openapi), *warnings}


def released():
    return set(RELEASED.read_text(encoding="utf-8").splitlines())


def broken_promises():
    return sorted(released() - promises(schema()))


def generated_files():
    return {
        SCHEMA: json.dumps(schema(), indent=1) + "\n",
        NAMES: "\n".join(public_names()) + "\n",
        ROOT / "docs" / "warnings.md": reference_pages.warnings_page(),
        ROOT / "docs" / "thresholds.md": reference_pages.thresholds_page(),
    }


def _record_a_release():
    """Of Results, events and data, only the keys that the samples really hold are listed."""
    openapi = schema()
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder), simulator=SimulatedRig(speed=math.inf)) as service,
        stopflow.Client(service.url) as client,
    ):
        service.calibrate_simulator()
        service.listen()
        results, events, data = samples.from_the_rig(client)
    results |= samples.results_of_files()
    offered = {promise for promise in promises(openapi) if not is_key_of_a_document(promise)}
    listed = released() | offered | keys_held(openapi, results.values(), events, data)
    RELEASED.write_text("\n".join(sorted(listed)) + "\n", encoding="utf-8")


def main(arguments):
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
    if "--release" in arguments:
        _record_a_release()


if __name__ == "__main__":
    main(sys.argv[1:])
