"""`Archive` passes each call on to its backend with the cautious defaults that it documents."""

import inspect
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import MagicMock

import pandas as pd
import pytest

from calarchive import Archive, BadRequest, FileError, Filter, ReadOptions, Rules, Writing
from calarchive import archive as module
from calarchive.apply.product_spec import Made
from calarchive.ingest.report import FileReport
from calarchive.named import Named
from calarchive.workers.dispatch import Workers

TIME = datetime(2024, 3, 1, tzinfo=UTC)


@pytest.fixture
def backend(monkeypatch):
    made = MagicMock(own_files=[Path("calarchive.db")])
    made.with_workers.return_value.__enter__.return_value = made
    monkeypatch.setattr(module, "open_backend", lambda *_: made)
    return made


@pytest.mark.parametrize(
    ("method", "given", "operation", "wanted"),
    [
        ("solutions", (), "solutions", (Filter(), None, 0)),
        ("drift", ("B",), "drift", (Filter(setup="B"), None, False)),
        ("lines", ("B",), "lines_over_time", (Filter(setup="B"), "vacuum")),
        ("status", (), "status", (None, None, None)),
        ("flag", (1, "why"), "set_flags", (Named((1,)), True, "why", None)),
        ("unflag", (1, "why"), "set_flags", (Named((1,)), False, "why", None)),
        ("declare_break", ("B", "2024-03-01", "why"), "declare_break", ("B", TIME, False, "why", None)),
        ("retire", ("B", "why"), "retire", ("B", False, "why", None)),
        ("prune", ("2024-03",), "prune", (TIME, False, False)),
        ("forget", (" a ",), "forget", (["a"], None)),
    ],
)
def test_a_call_changes_and_undoes_no_more_than_it_is_asked_to(backend, method, given, operation, wanted):
    getattr(Archive(), method)(*given)
    getattr(backend, operation).assert_called_once_with(*wanted)


def test_every_argument_can_be_given_by_its_documented_name_and_a_switch_only_so():
    for name, method in inspect.getmembers(Archive, inspect.isfunction):
        for each in inspect.signature(method).parameters.values():
            assert each.kind != each.POSITIONAL_ONLY, (name, each.name)
            assert each.kind == each.KEYWORD_ONLY or each.annotation != "bool", (name, each.name)


def test_no_method_overwrites_or_starts_processes_unless_it_is_asked_to():
    methods = (inspect.signature(each) for _, each in inspect.getmembers(Archive, inspect.isfunction))
    defaults = {(name, each.default) for method in methods for name, each in method.parameters.items()}
    assert {each for each in defaults if each[0] in ("overwrite", "jobs")} == {("overwrite", False), ("jobs", 1)}


def test_files_are_read_again_and_hints_forgotten_only_on_request(backend):
    backend.resolve.return_value = None, []
    Archive().resolve("7"), Archive().resolve([7], from_files=ReadOptions()), Archive().refile(7, "why")
    assert [(each.args[0], *each.args[2:4]) for each in backend.resolve.call_args_list] == [
        ([7], False, False),
        ([7], True, False),
    ]
    assert backend.refile.call_args.args[3] is False


@pytest.mark.parametrize(
    ("count", "jobs", "workers"), [(0, {"jobs": 3}, 1), (1, {"jobs": 3}, 1), (2, {}, 1), (4, {"jobs": 3}, 3)]
)
def test_an_ingest_starts_no_more_workers_than_it_has_frames_and_counts_its_outcomes(backend, count, jobs, workers):
    backend.ingest.side_effect = lambda files, _: [FileReport(each.path, "stored", "") for each in files]
    backend.finish_ingest.return_value = [None] * 5
    report = Archive().ingest([b"frame"] * count, **jobs)
    assert (backend.with_workers.call_args.args[0], backend.ingest.call_args.args[1].is_one_file) == (
        workers,
        count == 1,
    )
    assert repr(report) == (f"<IngestReport: {count} stored, 5 solutions>" if count else "<IngestReport: 5 solutions>")


@pytest.mark.parametrize("method", ["best", "wavelengths"])
@pytest.mark.parametrize(
    "given",
    [{}, {"setup": "B"}, {"at": TIME}, {"science": b"-", "at": TIME}, {"science": b"-", "setup": "B", "at": TIME}],
)
def test_a_calibration_is_for_a_frame_or_else_for_a_setup_and_a_time(backend, method, given):
    with pytest.raises(BadRequest, match="either a science frame"):
        getattr(Archive(), method)(**given)


def test_a_use_is_recorded_only_on_request_and_under_a_printable_name(backend):
    for given in ({}, {"record": True}, {"record": "mine"}):
        Archive().wavelengths(b"frame", **given)
    uses = [each.args[-1] for each in backend.wavelengths.call_args_list]
    assert (uses[0], uses[1].label, uses[2].label, backend.wavelengths.call_args.args[2]) == (
        None,
        None,
        "mine",
        Rules(),
    )
    for name in (" ", "a\nb"):
        with pytest.raises(BadRequest, match="printable"):
            Archive().wavelengths(b"frame", record=name)


@pytest.mark.parametrize(("writing", "first_order"), [(None, 70), (Writing(), 70), (Writing(first_order=80), 80)])
def test_one_product_is_recorded_and_never_kept_and_its_first_order_overrules_the_reading(
    backend, writing, first_order
):
    backend.make_product.return_value = Made("skipped")
    Path("out.fits").touch()
    Archive().apply(b"frame", "out.fits", reading=ReadOptions(first_order=70), writing=writing)
    spec = backend.make_product.call_args.args[1]
    assert (spec.request.reading.first_order, spec.record, spec.keep_current) == (first_order, True, False)


def test_a_batch_is_recorded_and_made_in_one_process_by_the_rules_that_are_given(backend):
    backend.pool_for_jobs.return_value.__enter__.return_value = Workers()
    backend.make_product.return_value = Made("skipped")
    Archive().apply_many([b"one", b"two"], "out", rules=Rules(before=True))
    spec = backend.make_product.call_args.args[1]
    assert (spec.rules, spec.record, spec.keep_current) == (Rules(before=True), True, True)
    assert backend.pool_for_jobs.call_args.args[0] == 1


def test_an_export_replaces_no_file_unasked_and_never_the_archive_or_the_arc(backend):
    backend.original.return_value, backend.show.return_value.file = b"original", "arc.fits"
    for name in ("calarchive.db", "arc.fits", "out"):
        Path(name).touch()
    for output, asked in (("out", {}), ("calarchive.db", {"overwrite": True}), ("arc.fits", {"overwrite": True})):
        with pytest.raises(FileError):
            Archive().export(1, output, form="original", **asked)
    for form in (None, "fits", "pyreduce"):
        with pytest.raises(BadRequest, match="only with --as original"):
            Archive().export("arc.fits", "out", form=form)
    Archive().export(1, "by_id", form="original")
    assert Path("by_id").read_bytes() == b"original"
    Archive().export("arc.fits", "out", form="original", overwrite=True)
    assert (Path("out").read_bytes(), backend.original.call_args.args[0]) == (b"original", None)


def test_a_learned_list_has_only_the_stable_lines_and_replaces_no_file_unasked(backend):
    backend.learn_lines.return_value = pd.DataFrame({"line": [1, 2], "stable": [False, True]})
    Archive().learn_lines(output="lines.csv")
    assert Path("lines.csv").read_text().split() == ["line", "2"]
    with pytest.raises(FileError, match="already exists"):
        Archive().learn_lines(output="lines.csv")


def test_a_selection_is_a_filter_or_a_name_and_a_token_is_only_for_a_server():
    with pytest.raises(BadRequest, match="not with a int"):
        Archive().solutions(1)
    with pytest.raises(BadRequest, match="a token is for a server"):
        Archive("a.db", token="token")
