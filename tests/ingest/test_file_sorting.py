"""What `ingest --as` records about a file, and who may change a known file's kind."""

import pytest
from filed_rows import decisions, marked, new_transaction, put_arc, put_night, say, sha

from calarchive import FileError, ReadOptions
from calarchive.caller import Caller, acting_for
from calarchive.ingest.sorting import as_sorted, record_sorting
from calarchive.store.night import night_frame


@pytest.fixture
def tx():
    with new_transaction() as own:
        yield own


def recorded(tx, name, kind):
    before = len(decisions(tx, name))
    record_sorting(tx, sha(name), kind)
    return [each.kind for each in decisions(tx, name)[before:]]


def test_a_kind_is_recorded_once_and_the_last_one_decides_how_the_file_is_read(tx):
    given = ReadOptions(hdu=2, as_arc=True)
    assert as_sorted(tx, sha("new"), given) == given
    assert [recorded(tx, "new", kind) for kind in ("dark", "dark", "bias", "flat")] == [
        ["sort"],
        [],
        ["sort"],
        ["sort"],
    ]
    assert as_sorted(tx, sha("new"), given) == ReadOptions(hdu=2, treat_as="flat")
    recorded(tx, "new", "arc")
    assert as_sorted(tx, sha("new"), ReadOptions()) == ReadOptions(treat_as="arc", as_arc=True)


def test_an_arc_that_is_called_something_else_is_withdrawn_once_and_comes_back_as_an_arc(tx):
    put_arc(tx, "arc", 0)
    assert (recorded(tx, "arc", "arc"), marked(tx)) == (["sort"], set())
    assert (recorded(tx, "arc", "science"), marked(tx)) == (["sort", "withdraw"], {"arc"})
    assert recorded(tx, "arc", "flat") == ["sort"]
    assert recorded(tx, "arc", "arc") == ["sort", "refile"]


def test_calling_it_an_arc_undoes_a_users_withdrawal_of_a_dark_and_not_that_of_an_arc(tx):
    put_arc(tx, "arc", 0)
    put_night(tx, "dark", "dark", 0)
    for name in ("arc", "dark"):
        say(tx, name, "withdraw")
    assert [recorded(tx, name, "arc") for name in ("arc", "dark")] == [["sort"], ["sort", "refile"]]
    assert night_frame(tx, sha("dark")).kind == "other"


def test_without_the_role_admin_only_a_file_of_no_known_kind_can_be_sorted(tx):
    put_arc(tx, "arc", 0)
    put_night(tx, "flat", "flat", 0)
    put_night(tx, "unsolved", "unsolved", 0)
    recorded(tx, "science", "science")
    with acting_for(Caller("ingest")):
        for known in ("arc", "flat", "science"):
            assert recorded(tx, known, known) == []
            with pytest.raises(FileError, match=f"has it as {known}, and changing that needs the role admin"):
                recorded(tx, known, "dark")
        assert [recorded(tx, name, "dark") for name in ("new", "unsolved")] == [["sort"]] * 2
