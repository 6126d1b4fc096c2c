"""Which stored copies pruning drops, and what it reports."""

import pytest
from conftest import day
from filed_rows import new_transaction, put_arc, put_night, say, sha

from calarchive.revise.pruning import Pruning, prune
from calarchive.store.files import Packed, backdate, keep_file, kept_sizes
from calarchive.store.frames import end_filing
from calarchive.store.solutions.save import supersede

# Each size is a power of two, so a sum tells which files are in it.
SIZES = {"raw": 1, "extracted": 2, "dark": 4, "later raw": 8, "later dark": 16, "withdrawn": 32}


@pytest.fixture
def tx():
    with new_transaction() as own:
        put_arc(own, "raw", 1, setup="SIM/raw")
        put_arc(own, "extracted", 1)
        put_arc(own, "later raw", 2, setup="SIM/raw")
        put_arc(own, "never kept", 1, setup="SIM/raw")
        withdrawn = put_arc(own, "withdrawn", 1, setup="SIM/raw")
        supersede(own, [withdrawn.id], day(9))
        end_filing(own, withdrawn.frame_id, day(9))
        put_night(own, "dark", "dark", 1)
        put_night(own, "later dark", "dark", 2)
        for name, size in SIZES.items():
            keep(own, name, size)
        yield own


def keep(tx, name, size):
    keep_file(tx, Packed(sha(name), 1, None, bytes(size)))
    backdate(tx, sha(name))


def prunings(tx):
    return tx.exec_driver_sql("SELECT count(*) FROM decisions WHERE kind = 'prune'").scalar()


@pytest.mark.parametrize(("dry_run", "left", "recorded"), [(True, 63, 0), (False, 2 + 8 + 16, 1)])
def test_raw_frames_from_strictly_before_the_time_are_dropped_unless_it_is_a_dry_run(tx, dry_run, left, recorded):
    files = ("/night/dark.fits", "/night/raw.fits", "/night/withdrawn.fits")
    assert prune(tx, day(2), False, dry_run) == Pruning(files, 1 + 4 + 32, (1,), ())
    assert (sum(kept_sizes(tx).values()), prunings(tx)) == (left, recorded)


def test_extracted_arcs_go_only_if_that_is_asked(tx):
    done = prune(tx, day(2), True, False)
    assert (done.size_bytes, done.solutions) == (1 + 2 + 4 + 32, (1, 2))


def test_with_nothing_to_drop_nothing_is_recorded(tx):
    assert (prune(tx, day(0.5), True, False), prunings(tx)) == (Pruning((), 0, (), ()), 0)


def test_a_copy_that_nothing_refers_to_is_dropped_and_a_start_is_not(tx):
    keep(tx, "stray", 64)
    keep(tx, "start", 128)
    say(tx, "extracted", "ingest", start="start.fits", start_sha256=sha("start"))
    assert prune(tx, day(0.5), False, False) == Pruning((), 64, (), ())
    assert sum(kept_sizes(tx).values()) == 63 + 128
