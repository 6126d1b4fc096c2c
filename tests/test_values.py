"""What is handed from one step to the next cannot be changed on the way, and options are given by name."""

import dataclasses
import importlib
import pkgutil

import calarchive.solver
from calarchive import Filter, ReadOptions, Rules, Settings, Writing

# These gather their results as they go.
MUTABLE = {"Clocks", "Rebuilt", "Search", "_Arrays", "_Evidence", "_Status"}


def classes():
    """Yield every dataclass of the library."""
    # An editable install maps the solver in from another folder, where a walk of the package does not find it.
    walks = (pkgutil.walk_packages(each.__path__, f"{each.__name__}.") for each in (calarchive, calarchive.solver))
    for name in sorted({found.name for walk in walks for found in walk}):
        if not name.startswith(("calarchive.cli", "calarchive.migrations", "calarchive.__main__")):
            members = vars(importlib.import_module(name)).values()
            yield from (each for each in members if dataclasses.is_dataclass(each) and each.__module__ == name)


def test_every_dataclass_is_frozen_but_those_that_gather_results():
    assert {each.__name__ for each in classes() if not each.__dataclass_params__.frozen} == MUTABLE


def test_one_that_holds_an_array_is_compared_by_identity_since_arrays_have_no_one_truth_value():
    holders = [each for each in classes() if any("ndarray" in str(field.type) for field in dataclasses.fields(each))]
    assert len(holders) > 10
    assert [each.__name__ for each in holders if each.__dataclass_params__.eq] == []


def test_options_are_given_by_name_so_that_more_can_be_added():
    assert all(
        field.kw_only for each in (Filter, ReadOptions, Rules, Settings, Writing) for field in dataclasses.fields(each)
    )
