"""Biases, darks and flats are listed by kind and camera, under their setups' own spelling."""

import pytest
from conftest import day
from ideal_arcs import setup_id, writing

from calarchive import BadRequest, Filter, NotFound
from calarchive.history.night_frames import list_night_frames, night_frames_by_hash
from calarchive.store.night import put_night_frame
from calarchive.store.rows import NightFrameRow


def test_a_camera_is_spelt_as_its_setup_or_else_as_its_instrument():
    with writing() as tx:
        with pytest.raises(NotFound, match=r"no setup matches 'red'; the archive has none$"):
            list_night_frames(tx, "dark", Filter(setup="red"))
        assert list_night_frames(tx, "dark", Filter()).empty
        setup_id(tx, "Spec/Red")
        for n, (kind, setup) in enumerate((("dark", "spec/red"), ("dark", "spec/blue"), ("flat", "spec/red"))):
            put_night_frame(
                tx, NightFrameRow(str(n), "f.fits", kind, "SPEC", setup, 9, 9, day(n), 60, None, None, None)
            )
        assert list_night_frames(tx, "dark", Filter(status="accepted")).setup.tolist() == ["Spec/Red", "SPEC/blue"]
        assert list_night_frames(tx, "dark", Filter(setup="red")).sha256.tolist() == ["0"]
        assert night_frames_by_hash(tx, ["2"])[["kind", "setup"]].values.tolist() == [["flat", "Spec/Red"]]
        with pytest.raises(NotFound, match=r"the archive has SPEC/blue, Spec/Red$"):
            list_night_frames(tx, "dark", Filter(setup="green"))


@pytest.mark.parametrize(
    ("kind", "status", "said"), [("arc", None, "kind .* 'arc'"), ("dark", "good", "status .* 'good'")]
)
def test_an_unknown_kind_or_status_is_refused(kind, status, said):
    with pytest.raises(BadRequest, match=said):
        list_night_frames(None, kind, Filter(status=status))
