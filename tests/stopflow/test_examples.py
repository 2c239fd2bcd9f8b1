"""The examples in the public functions' docstrings."""

import doctest
import inspect

import pytest

import stopflow


def public_functions():
    for module in (stopflow, *(getattr(stopflow, name) for name in stopflow._MODULES)):
        found = (getattr(module, name) for name in module.__all__)
        yield from filter(inspect.isfunction, found)


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda function: function.__name__)
def test_a_public_function_names_its_parameters_and_its_example_holds(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [name for name in inspect.signature(function).parameters if name not in function.__doc__] == []
    (example,) = doctest.DocTestFinder().find(function)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
