"""A short run of benchmarks/archive/commands.py."""

import pytest

from benchmarks.archive import commands


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return commands.write_frames(tmp_path_factory.mktemp("frames"))


def test_commands_in_any_order_end_as_in_an_empty_archive(frames):
    done = commands.run(frames, sequences=4, steps=15, seed=0)
    assert set(done) == {
        "sequences",
        "ingest",
        "flag",
        "unflag",
        "declare_break",
        "refile",
        "withdraw",
        "resolve",
        "apply_many",
        "redo",
    }
