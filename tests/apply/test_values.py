"""What is handed from one step to the next cannot be changed on the way, and options are given by name."""

import dataclasses
import importlib
import pkgutil

import numpy as np

import calarchive
from calarchive import Filter, ReadOptions, Rules, Settings, Writing
from calarchive.apply.interpolation import interpolated

# These gather their results as they go.
MUTABLE = {"Rebuilt", "_Status"}


def classes():
    for name in (
        "ingest",
        "revise",
        "apply",
        "history",
        "solver.sky",
        "masters",
        "solver.detector",
        "solver.tracing",
        "solver.extraction",
    ):
        package = importlib.import_module(f"{calarchive.__name__}.{name}")
        for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = vars(importlib.import_module(found.name)).values()
            yield from (each for each in members if dataclasses.is_dataclass(each) and each.__module__ == found.name)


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


def test_interpolation_loses_no_pixel_that_either_arc_has():
    first = np.tile(5000 + np.arange(6.0), (2, 1))
    second, true = first * (1 + 4e-6), first * (1 + 1e-6)
    first[0, :2] = second[1] = second[0, 0] = true[0, 0] = np.nan
    np.testing.assert_allclose(interpolated(first, second, 0.25), true, rtol=1e-12)
