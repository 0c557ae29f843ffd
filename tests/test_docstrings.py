"""Public docstrings match the signatures, and the manual lists every public name."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import mne_dipsmooth
from mne_dipsmooth import datasets, simulation

PUBLIC = {
    name: thing
    for module in (mne_dipsmooth, datasets, simulation)
    for name in module.__all__
    if not inspect.ismodule(thing := getattr(module, name))
}
CLASSES = {name: thing for name, thing in PUBLIC.items() if inspect.isclass(thing)}
FUNCTIONS = {name: thing for name, thing in PUBLIC.items() if name not in CLASSES} | {
    f"{name}.{method}": function
    for name, cls in CLASSES.items()
    for method, function in inspect.getmembers(cls, inspect.isroutine)
    if not method.startswith("_")
    and getattr(function, "__module__", "").startswith("mne_dipsmooth")
}


def documented(thing, section):
    entries = NumpyDocString(inspect.getdoc(thing))[section]
    assert all(entry.type and entry.desc for entry in entries)
    return [entry.name.lstrip("*") for entry in entries]


def parameters(thing):
    return [name for name in inspect.signature(thing).parameters if name != "self"]


def test_methods_of_mixins_are_checked_too():
    assert {"SmoothedDipoles.plot", "SmoothedDipoles.save"} <= set(FUNCTIONS)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function_matches_its_docstring(name):
    function = FUNCTIONS[name]
    assert documented(function, "Parameters") == parameters(function)
    returns = inspect.signature(function).return_annotation is not None
    assert bool(documented(function, "Returns")) == returns


@pytest.mark.parametrize("name", CLASSES)
def test_class_matches_its_docstring(name):
    cls = CLASSES[name]
    if listed := documented(cls, "Parameters"):
        assert listed == parameters(cls)
        return
    if dataclasses.is_dataclass(cls):
        fields = [x.name for x in dataclasses.fields(cls)]
    else:
        fields = dict.fromkeys([*cls._fields, *cls.__annotations__])
    assert documented(cls, "Attributes") == [x for x in fields if x[0] != "_"]


def test_api_page_lists_the_public_names():
    page = (Path(__file__).parents[1] / "doc/api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"auto(?:class|function|module):: (?:\w+\.)?(\w+)", page)
    assert sorted(listed) == sorted(mne_dipsmooth.__all__)


def test_shared_descriptions_are_filled_in():
    for thing in (CLASSES | FUNCTIONS).values():
        assert not re.search(r"^\{[\w, ]+\}$", inspect.getdoc(thing), re.MULTILINE)
    assert "SUBJECTS_DIR" in mne_dipsmooth.SmoothedDipoles.plot_maps.__doc__
