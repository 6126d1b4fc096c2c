"""A short run of benchmarks/archive/commands.py."""

import pytest

from benchmarks.archive import commands

pytestmark = pytest.mark.slow

IN_EACH_SEQUENCE = (
    *("ingest", "flag", "refile", "withdraw", "resolve", "apply_many", "redo", "set_policy"),
    *("move project", "copy project", "delete files"),
)
# The state of the archive may rule these out in a sequence.
AT_LEAST_ONCE = (
    *(f"{command} dark or flat" for command in ("flag", "unflag", "withdraw", "refile")),
    *("decided after the file was gone", "wavelengths", "move product"),
    *("found stale", "found current", "products replayed"),
)


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return commands.write_frames(tmp_path_factory.mktemp("frames"))


def test_commands_in_any_order_end_as_in_an_empty_archive(frames):
    """The checks are the state machine's. Each sequence gives every command once before Hypothesis draws any."""
    done = commands.run(frames, sequences=2, steps=3, seed=0)
    assert done["sequences"] == 2
    assert [name for name in IN_EACH_SEQUENCE if done[name] < 2] == []
    assert [name for name in AT_LEAST_ONCE if not done[name]] == []


def test_they_do_so_by_url_too(frames):
    done = commands.run(frames, sequences=1, steps=3, seed=1, opener=commands.served_archive)
    assert done["sequences"] == 1
    assert [name for name in IN_EACH_SEQUENCE if not done[name]] == []
