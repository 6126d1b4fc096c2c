"""A watcher takes each file once it has settled, round by round on a made-up clock."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

from calarchive import FileError
from calarchive.client import watch as module
from calarchive.errors import ArchiveUnavailable
from calarchive.ingest.report import FileReport
from calarchive.ingest.request import IngestRequest

IN = Path("in")


class Night:
    """The backend, the clock and the stop of a watch. After each round it does the next of its `steps`."""

    def __init__(self, monkeypatch):
        self.now, self.batches, self.reported, self.pauses, self.outage = 1000.0, [], [], [], None
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: self.now))
        IN.mkdir()

    def run(self, *steps, settle_s=0, size=8):
        self.steps = [*steps, None]
        module.watch(self, IngestRequest(), [IN], settle_s, size, self.progress, self)

    def ingest(self, files, _):
        files = list(files)
        self.batches.append("".join(each.path.stem for each in files))
        return [FileReport(each.path, "stored", "") for each in files]

    def finish_ingest(self, _):
        if self.outage:
            raise ArchiveUnavailable(f"archive: {self.outage}")

    def progress(self, report, count, total):
        self.reported.append((report.path.stem, self.now - 1000, count, total))

    def is_set(self):
        return not self.steps

    def wait(self, seconds):
        self.pauses.append(seconds)
        self.now += seconds
        if self.steps and (step := self.steps.pop(0)):
            step()


@pytest.fixture
def night(monkeypatch):
    return Night(monkeypatch)


def write(name, content="frame"):
    return lambda: (IN / name).write_text(content)


def test_a_file_is_taken_once_it_has_stayed_the_same_and_again_when_it_changes(night):
    write("a.fits", "ab")()
    night.run(
        write("a.fits", "a"), write("a.fits", "abc"), None, None, None, write("a.fits", "a"), *[None] * 4, settle_s=4
    )
    assert night.reported == [("a", 8, 1, 1), ("a", 16, 1, 1)]


def test_a_file_that_is_skipped_is_reported_once_however_it_grows(night):
    write("notes.log")()
    night.run(write("notes.log", "longer than before"), None)
    assert night.reported == [("notes", 0, 1, 1)]


def test_a_file_that_is_removed_is_forgotten_but_not_those_of_a_folder_that_is_away(night, caplog):
    write("a.fits")()
    away, back = (lambda: shutil.move(IN, "away")), (lambda: shutil.move("away", IN))
    night.run(away, None, back, lambda: shutil.move("in/a.fits", "a.fits"), lambda: shutil.move("a.fits", IN))
    assert [round(each[1] / 0.05) for each in night.reported] == [0, 5]
    assert [each.partition("in: ")[2][:18] for each in caplog.messages] == ["the folder is gone", "the folder is back"]


def test_frames_go_in_batches_after_the_other_files_and_are_counted_through(night):
    for name in ("a.fits", "b.fits", "c.fits", "d.fits", "e.fits", "x.log", "y.log", "z.log"):
        write(name)()
    night.run(size=2)
    assert night.batches == ["", "ab", "cd", "e"]
    assert night.reported == [(name, 0, n, 8) for n, name in enumerate("xyzabcde", 1)]


def test_a_stop_is_heeded_between_batches(night):
    write("a.fits")(), write("b.fits")()
    night.finish_ingest = lambda _: night.steps.clear()
    night.run(size=1)
    assert night.batches == ["a"]


def test_an_outage_is_logged_once_for_each_cause_and_its_files_are_reported_once(night, caplog):
    write("a.fits")()
    night.outage = "down"
    night.run(None, *(lambda cause=each: setattr(night, "outage", cause) for each in ("full", "busy", None)), None)
    assert [each.split()[2] for each in caplog.messages] == ["down;", "full;", "busy;"]
    assert (night.batches, len(night.reported)) == (["a"] * 5, 1)


@pytest.mark.parametrize(("settle_s", "pause_s"), [(0, 0.05), (3, 1.5), (60, 2)])
def test_it_looks_twice_while_a_file_settles_and_at_least_every_two_seconds(night, settle_s, pause_s):
    night.run(settle_s=settle_s)
    assert night.pauses == [pause_s]


def test_only_a_folder_can_be_watched(night):
    IN.rmdir()
    with pytest.raises(FileError, match="not a folder"):
        night.run()
