"""Values keep every bit on the wire, and what is not of the declared type is refused."""

import io
import json
import math
import zipfile
from datetime import UTC, date, datetime, timedelta, timezone
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from astropy.time import Time

from calarchive import BadRequest, Filter, ReadOptions, Rules, Settings
from calarchive.errors import TooLarge
from calarchive.named import File
from calarchive.reading.profiles.profile import Profile, shipped
from calarchive.solver import LineList
from calarchive.times import as_time
from calarchive.wire.building import build
from calarchive.wire.messages import ZIP, pack, unpack


def sent(value, hint, may_zip=True, is_strict=True):
    content, media_type = pack({"it": value}, may_zip)
    return build(hint, unpack(io.BytesIO(content), media_type == ZIP)["it"], "it", is_strict)


@pytest.mark.parametrize("may_zip", [True, False])
def test_arrays_tables_and_odd_values_come_back_as_they_were(may_zip):
    array = np.array([[1 / 3, np.nan], [-np.inf, 5e-324]], ">f8")
    back = sent(array, np.ndarray, may_zip)
    assert (back.tobytes(), back.dtype, back.flags.writeable) == (array.tobytes(), array.dtype, True)
    time = datetime(2024, 1, 1, 0, 0, 0, 1, UTC)
    odd = {"$time": "a card", 3: [math.inf, time, b"\0", "\udcff"], "inner": {"$float": (1, [2])}}
    assert sent(odd, Any, may_zip) == odd
    kinds = {"Int64": 2**60 + 1, "float64": 1 / 3, "object": ["old"], "datetime64[us, UTC]": time}
    table = pd.DataFrame({kind: pd.Series([value, None], dtype=kind) for kind, value in kinds.items()})
    table.attrs["breaks"] = {"A": [time]}
    for each in (table, table[::-1], table[:0]):
        pd.testing.assert_frame_equal(back := sent(each, pd.DataFrame, may_zip), each, check_exact=True)
        assert back.attrs == table.attrs


@pytest.mark.parametrize(
    "until",
    [
        "2024-03-31",
        "2024",
        2024,
        60400.5,
        np.datetime64("2024-03"),
        Time("2024-03-31T02:15"),
        date(2024, 3, 31),
        datetime(2024, 3, 31, 2, tzinfo=timezone(timedelta(hours=2))),
    ],
)
def test_a_day_stays_a_day_and_a_moment_a_moment(until):
    assert as_time(sent(Filter(until=until), Filter).until, end_of_day=True) == as_time(until, end_of_day=True)


def test_options_mean_the_same_however_they_are_spelled():
    assert sent(Rules(max_age_hours=math.inf, before=False), Rules) == Rules(max_age_hours=math.inf, before=False)
    given = Settings(m0=np.int64(70), degrees=[4, 3], steps=np.array([512, 1024]))
    assert sent(given, Settings) == Settings(m0=70, degrees=(4, 3), steps=(512, 1024))
    assert [sent(ReadOptions(hdu=each), ReadOptions).hdu for each in (2, "2")] == [2, "2"]
    assert sent(shipped()[0], Profile) == shipped()[0]


def test_a_built_in_lamp_goes_by_its_name_and_another_list_whole():
    assert json.loads(pack({"it": Settings(lamp="thar")}, True)[0]) == {"it": {"lamp": "ThAr"}}
    assert sent(Settings(lines=LineList.thar()), Settings).lines is LineList.thar()
    own = LineList.of(np.arange(5000.0, 5020), medium="air", name="built-in by us", strength=np.arange(1.0, 21))
    assert sent(Settings(lines=own), Settings).lines.sha256 == own.sha256


def test_a_server_refuses_an_unknown_field_and_a_client_passes_over_it():
    with pytest.raises(BadRequest, match="no field 'max_age'"):
        sent({"max_age": 3}, Rules)
    assert sent({"before": True, "new": 3}, Rules, is_strict=False) == Rules(before=True)


@pytest.mark.parametrize(
    ("value", "hint"),
    [
        ({"before": "false"}, Rules),
        ({"max_age_hours": "24"}, Rules),
        ({"degrees": [4]}, Settings),
        ({"m0": 1.5}, Settings),
        ({"steps": [math.nan]}, Settings),
        ("ab", list[str]),
        ({"path": "a", "place": "a", "sha256": File.of(Path("a"), "a", b"one").sha256, "content": b"other"}, File),
        (vars(LineList("x", np.ones(3), np.ones(2), np.ones(3), np.array(["a"] * 3))), LineList),
    ],
)
def test_a_value_of_another_type_is_refused(value, hint):
    with pytest.raises(BadRequest):
        sent(value, hint)


def test_a_pickle_is_not_loaded_and_a_zip_is_not_unpacked_past_the_limit():
    np.save(pickled := io.BytesIO(), np.array([{}], object), allow_pickle=True)
    for part, error in ((pickled.getvalue(), BadRequest), (bytes(2**21), TooLarge)):
        with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("message.json", json.dumps({"$array": {"part": "0.npy"}}))
            archive.writestr("0.npy", part)
        with pytest.raises(error):
            unpack(stream, True, 2**20)
