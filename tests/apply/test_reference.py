"""A frame's reference fibre and that fibre's arc are found by rules that are tried here on hand-made rows."""

from types import SimpleNamespace

import pytest
from conftest import day

from calarchive.apply import reference, sorting
from calarchive.apply.reference import load_references, reference_solution
from calarchive.store.rows import Inputs, Needs


@pytest.mark.parametrize(
    ("light", "frames", "found"),
    [
        ("arc", {-61: "ThAr", 61: "ThAr"}, None),
        ("arc", {-60: "ThAr", 61: "ThAr"}, -60),
        ("arc", {-61: "ThAr", 60: "UNe"}, 60),
        ("arc", {-20: "ThAr", 10: "ThAr"}, 10),
        ("arc", {-10: "ThAr", 20: "ThAr"}, -10),
        ("etalon", {-10: "comb", 20: "etalon"}, 20),
        (None, {10: "ThAr"}, None),
    ],
)
def test_the_reference_fibres_arc_is_the_nearest_within_an_hour(monkeypatch, light, frames, found):
    def around(time, count, only):
        rows = [SimpleNamespace(id=n, observed_at=day(n / 1440)) for n in frames if only.source in (None, frames[n])]
        rows = [each for each in rows if only.since <= each.observed_at <= only.until]
        return [each for each in rows if each.id < 0], [each for each in rows if each.id > 0]

    monkeypatch.setattr(reference, "Timeline", lambda *_: SimpleNamespace(around=around))
    monkeypatch.setattr(reference, "setup_named", lambda *_: SimpleNamespace(id=2))
    monkeypatch.setattr(reference, "solution_row", lambda *_: SimpleNamespace(observed_at=day(0)))
    assert reference_solution(None, Needs("SIM/sci", "SIM/cal", light), 1, None) == found
    assert reference_solution(None, Needs("SIM/sci", "SIM/cal", light), None, None) is None


@pytest.mark.parametrize(
    ("inputs", "loaded"), [(Inputs(1, None, 5), [5]), (Inputs(1, 2, 5, 6), [5, 6]), (Inputs(1, 2, None, 6), [None, 6])]
)
def test_each_arc_that_is_used_has_a_place_for_its_reference(monkeypatch, inputs, loaded):
    monkeypatch.setattr(reference.Reference, "load", lambda _, number: number)
    assert load_references(None, inputs) == loaded


@pytest.mark.parametrize(
    ("lights", "known", "kind"),
    [
        (["science", "etalon"], {}, None),
        (["science"], {"is_filed": True}, None),
        (["science"], {"header": {"CALVER": "1"}}, "calarchive's own output"),
        (["science"], {"sorted_as": "flat"}, "flat"),
        (["flat"], {"sorted_as": "science"}, None),
        (["flat", "etalon"], {}, "flat"),
        (["unknown", "etalon"], {}, None),
        (["unknown"], {"is_filed": True}, "arc"),
    ],
)
def test_a_lit_reference_fibre_does_not_make_a_frame_a_calibration_frame(monkeypatch, lights, known, kind):
    monkeypatch.setattr(sorting, "sorted_as", lambda *_: known.get("sorted_as"))
    monkeypatch.setattr(sorting, "latest_filing", lambda *_: known.get("is_filed"))
    channels = [SimpleNamespace(light=each, source=each == "etalon") for each in lights]
    frame = SimpleNamespace(header=known.get("header", {}), sha256="a", channels=channels)
    assert sorting.why_no_target(None, frame) == kind
