"""`affected` looks only at the products that a change can have touched, and misses none."""

import random
from contextlib import closing
from pathlib import Path

import pytest
from conftest import SMALL, arc, day
from raw_night import dark, raw_arc, raw_star

from calarchive import Archive, BadRequest, NoAnswer, Rules
from calarchive.apply import affected
from calarchive.apply.staleness import stale_channels
from calarchive.store.database import Database
from calarchive.store.products import standing_products

pytestmark = pytest.mark.slow

HERE = Path()


@pytest.fixture
def archive():
    with Archive() as opened:
        yield opened


def by_full_scan():
    with closing(Database()) as database, database.reading() as tx:
        return {each.uid for each in standing_products(tx) if stale_channels(tx, each)}


def looked_at(archive, monkeypatch):
    seen = []
    monkeypatch.setattr(
        affected, "stale_channels", lambda tx, each: seen.append(each.label) or stale_channels(tx, each)
    )
    archive.affected()
    return seen


def test_one_flag_leaves_the_other_products_unread(archive, monkeypatch):
    archive.ingest([arc(HERE, n) for n in range(6)])
    for n in range(6):
        archive.wavelengths(setup="SIM", at=day(n + 0.1), record=f"night {n}")
    assert looked_at(archive, monkeypatch) == []
    archive.flag(3, "bad")
    assert looked_at(archive, monkeypatch) == ["night 2"]
    archive.unflag(3, "good")
    assert looked_at(archive, monkeypatch) == []


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_lists_what_a_look_at_every_product_would(archive, seed):
    rng, listed = random.Random(seed), 0
    files = [arc(HERE, n, 10.0 * n) for n in (0, 1, 2, 3, 4, 5, 9)]
    files += [arc(HERE, days, flux=SMALL.etalon(100.0, 0), IMAGETYP="ETALON") for days in (0.5, 4.1)]
    rng.shuffle(files)
    archive.ingest([files.pop() for _ in range(3)])
    changes = (
        lambda: archive.ingest(files.pop() if files else []),
        lambda: archive.ingest(files.pop() if files else []),
        lambda: archive.flag(rng.choice(archive.solutions().id), "bad"),
        lambda: archive.unflag(rng.choice(archive.solutions().id), "good"),
        lambda: archive.withdraw(rng.choice(archive.solutions().id), "not ours"),
        lambda: archive.declare_break("SIM", day(rng.uniform(0, 6)), "service"),
        lambda: archive.set_policy(
            "SIM", "plan", **rng.choice([{"before": True}, {"max_age_hours": 30}, {"interpolate": True}])
        ),
    )
    for step in range(14):
        for n in range(3):
            rules = rng.choice([Rules(), Rules(interpolate=True), Rules(before=True), Rules(before=False)])
            try:
                archive.wavelengths(setup="SIM", at=day(rng.uniform(-1, 10)), rules=rules, record=f"{step} {n}")
            except NoAnswer:
                continue
        try:
            rng.choice(changes)()
        except BadRequest:
            continue
        stale = set(archive.affected().uid)
        assert stale == by_full_scan()
        listed += archive.forget(stale) if stale else 0
    assert listed > 5


def test_a_dark_touches_only_the_products_that_it_could_serve(archive, monkeypatch):
    archive.ingest([raw_arc(), dark("first", 1)])
    archive.wavelengths(raw_star(), record="star")
    monkeypatch.setattr("calarchive.backend.base.Base._review", lambda *_: None)
    archive.ingest(dark("far", 20))
    assert looked_at(archive, monkeypatch) == []
    archive.ingest(dark("joins the series", 2.4))
    assert archive.affected().reason[0].endswith("joins the series.fits has come since")
    archive.wavelengths("star.fits", record="star")
    archive.ingest(dark("master", 25, NCOMBINE=9))
    assert archive.affected().reason[0].endswith("master.fits has come since")
