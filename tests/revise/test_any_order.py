"""A short run of benchmarks/archive/commands.py."""

import pytest

from benchmarks.archive import commands

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    return commands.write_frames(tmp_path_factory.mktemp("frames"))


def test_commands_in_any_order_end_as_in_an_empty_archive(frames):
    """The checks are the state machine's. Each sequence gives ten commands before Hypothesis draws any."""
    done = commands.run(frames, sequences=3, steps=5, seed=0)
    assert done["sequences"] == 3
    assert all(done[name] >= 3 for name in ("ingest", "flag", "refile", "withdraw", "resolve", "apply_many", "redo"))
