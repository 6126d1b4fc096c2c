"""A message has its documented form and limits, and an error comes back as its own kind."""

import io
import json
import zipfile
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest

from calarchive import ArchiveError, BadRequest, CalarchiveError, NoCalibration, NotFound, Rules
from calarchive.apply.choice import Candidate
from calarchive.errors import ReadOnly, TooLarge
from calarchive.wire.messages import error_as_json, error_from_json, pack, unpack
from calarchive.wire.values import from_json, to_json

MB = 2**20


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream


def test_a_message_is_a_zip_file_only_if_that_is_allowed_and_it_has_parts():
    values = {"it": [b"SIMPLE", b"other", np.zeros(1)]}
    assert [pack(*each)[1] for each in ((values, False), ({"it": 1}, True))] == ["application/json"] * 2
    content, kind = pack(values, True)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert (kind, archive.namelist()) == ("application/zip", ["message.json", "0.fits", "1.bin", "2.npy"])


def test_json_of_more_than_eight_megabytes_is_refused_only_under_a_limit():
    assert unpack(io.BytesIO(b"1".ljust(8 * MB)), False, 99 * MB) == 1
    large = b"1".ljust(8 * MB + 1)
    assert unpack(io.BytesIO(large), False) == 1
    with pytest.raises(TooLarge, match="JSON is larger than 8 MB"):
        unpack(io.BytesIO(large), False, 99 * MB)


def test_the_limit_holds_for_all_members_together():
    members = {"message.json": "1", "a": bytes(MB), "b": bytes(2 * MB - 1)}
    assert unpack(zipped(members), True, 3 * MB) == unpack(zipped(members), True) == 1
    with pytest.raises(TooLarge, match="limit of 3 MB"):
        unpack(zipped(members | {"c": "1"}), True, 3 * MB)


@pytest.mark.parametrize(
    ("stream", "is_zip", "said"),
    [
        (io.BytesIO(b"{"), False, "not valid JSON"),
        (io.BytesIO(b"{}"), True, "not valid ZIP"),
        (io.BytesIO(b'{"$bytes": {"base64": "YW!Jj"}}'), False, "not valid JSON"),
        (zipped({"message.json": "1"}, zipfile.ZIP_BZIP2), True, "stored or deflated"),
    ],
)
def test_a_malformed_message_is_a_bad_request(stream, is_zip, said):
    with pytest.raises(BadRequest, match=said):
        unpack(stream, is_zip)


@pytest.mark.parametrize(
    ("error", "kind", "text"),
    [
        (NotFound("none"), NotFound, "none"),
        (ArchiveError("down"), ArchiveError, "server: down"),
        (ReadOnly("locked"), ReadOnly, "server: locked"),
        (type("Private", (BadRequest,), {})("bad"), BadRequest, "bad"),
    ],
)
def test_an_error_keeps_its_nearest_public_kind_and_one_about_the_archive_names_the_server(error, kind, text):
    back = error_from_json(error_as_json(error), "server: ")
    assert (type(back), str(back)) == (kind, text)


def test_a_later_releases_error_or_field_is_understood_as_far_as_it_can_be():
    assert type(error_from_json({"kind": "New", "detail": ""}, "")) is CalarchiveError
    candidate = Candidate(1, "a.fits", datetime(2024, 1, 1, tzinfo=UTC), "flagged", 2.5, "it is flagged")
    said = error_as_json(NoCalibration("no arc", [candidate]))
    exact = json.loads(said["exact"])
    exact[0][0]["new"] = 1
    back = error_from_json(said | {"exact": json.dumps(exact)}, "server: ")
    assert (str(back), back.candidates, back.found, said["candidates"][0]["id"]) == ("no arc", (candidate,), (), 1)


@dataclass
class Counted:
    number: float = 1


@pytest.mark.parametrize(
    ("value", "wanted"),
    [
        ((1, (2,)), [1, [2]]),
        ({"a": (1,)}, {"a": {"$tuple": [1]}}),
        ({1: (2,)}, {"$pairs": [[1, {"$tuple": [2]}]]}),
        (PureWindowsPath(r"a\b"), "a/b"),
        (np.str_("a"), "a"),
        (date(2024, 3, 5), "2024-03-05"),
        (Rules(force=True), {"force": True}),
        ([Counted(0), Counted(1), Counted(2), Counted(1.0)], [{"number": 0}, {}, {"number": 2}, {"number": 1.0}]),
    ],
)
def test_a_value_has_its_plainest_form_and_defaults_are_left_out(value, wanted):
    assert to_json(value, None) == wanted


def test_an_object_is_never_pickled():
    assert from_json(to_json(np.array(["a"], object), None), None).dtype.kind == "U"
    with pytest.raises(BadRequest, match="type object cannot be sent"):
        to_json(object(), None)


def test_a_key_with_a_dollar_is_a_tag_only_if_it_stands_alone():
    assert from_json({"$float": "nan", "other": 1}, None) == {"$float": "nan", "other": 1}


def test_a_table_has_an_index_only_if_it_is_not_the_usual_one_and_keeps_its_tuples():
    table = pd.DataFrame({"a": [(1,), None]})
    assert [to_json(each, None)["$table"]["index"] for each in (table, table[::-1], table[1:])] == [None, [1, 0], [1]]
    assert from_json(to_json(table, None), None).a.tolist() == [(1,), None]
