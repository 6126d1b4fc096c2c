"""The overview counts the setups in trouble, and a setup's health page has the arcs and events of the chosen range."""

import json
import re

import pytest
from conftest import day
from ideal_arcs import add_arc, setup_id, writing
from pages_in_process import site_of, words
from pytest import approx

from calarchive import BadRequest, Filter
from calarchive.store.clock import stamp
from calarchive.store.decisions import add_decision
from calarchive.store.setups import add_setup
from calarchive.web.series import Series, SeveralSetups


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """SPEC has a break on day 0.5, a jump before day 31, and a setting of its own that is retired."""
    with writing(location := tmp_path_factory.mktemp("health") / "health.db") as tx:
        add_arc(tx, -1, temperature_c=4.12345), add_arc(tx, 1, 10, status="suspect", reason="it moved")
        add_arc(tx, 2, 20), add_arc(tx, 31, 500, starts_epoch=True)
        add_decision(tx, "break", "</script>", "al", stamp(tx), setup_id=setup_id(tx), break_at=day(0.5))
        own = add_setup(tx, "SPEC/B", "SPEC", "", "B", setup_id(tx))
        add_arc(tx, 0, setup="SPEC/B"), setup_id(tx, "SPARE")
        add_decision(tx, "retire", "gone", "al", day(1), setup_id=own, options={"since": day(1).isoformat()})
    with site_of(location) as opened:
        yield opened


def test_the_overview_counts_the_setups_that_need_attention(site):
    said = words(site.get("/"))
    assert "1 of 2 setups needs attention." in said and "Last step [m/s]" in said


def test_the_page_has_its_own_setups_state_its_months_latest_first_and_its_zoom(site):
    page = site.get("/drift", setup="SPEC", to="2024-01-01T00:00")
    assert "Needs attention" in words(page) and "This setup is retired" not in words(page)
    assert re.findall("<option>(.*?)</option>", page.text) == ["2024-02", "2024-01", "2023-12"]
    assert 'data-from="" data-to="1704067200.0"' in page.text
    assert re.findall(r'data-heading="ID"><a href="/solutions/(\d)', page.text) == list("4321")
    assert re.findall(r'data-heading="What">([a-z ]+)', page.text) == ["jump", "declared break"]
    assert 'data-heading="Remark">it moved' in page.text


def test_a_zoom_includes_both_of_its_ends(site):
    zoom = {"from": "2024-01-02T00:00", "to": "2024-01-03T00:00"}
    assert site.column("/drift", "charts", "file", setup="SPEC", **zoom) == ["/data/arc_1.fits", "/data/arc_2.fits"]


@pytest.mark.slow
def test_a_range_of_time_leaves_out_the_events_beyond_it(site):
    assert site.column("/drift", "events", "event", setup="SPEC", since="2024-01-02", until="2024-02") == ["jump"]
    assert site.column("/drift", "solutions", setup="SPEC", until="2024-01-02") == [2, 1]


def test_a_name_that_fits_several_setups_leads_to_the_search(site):
    answer = site.get("/drift", setup="PEC")
    assert (answer.status_code, answer.headers["Location"]) == (303, "/search?q=PEC")


def test_a_series_is_of_one_setup_even_if_that_has_no_arcs(site):
    assert Series.load(site.archive, Filter(setup="spar")).setup == "SPARE"
    with pytest.raises(BadRequest, match="name one setup"):
        Series.load(site.archive, Filter())
    with pytest.raises(SeveralSetups, match=r"'SP' matches SPEC, SPEC/B$"):
        Series.load(site.archive, Filter(setup="SP"))


def test_the_series_has_times_in_seconds_and_figures_to_three_places_and_cannot_end_its_script(site):
    text = site.get("/api/health", setup="SPEC").text
    found, zero = json.loads(text), 1704067200
    assert "<" not in text and found["events"][0]["reason"] == "</script>"
    assert found["arcs"]["time"] == [zero + 86400 * each for each in (-1, 1, 2, 31)]
    assert (found["breaks"], found["jumps"]) == ([zero + 43200], [zero + 86400 * 16.5])
    assert (found["arcs"]["temperature_c"][0], found["arcs"]["drift_m_s"]) == (
        4.123,
        approx([0, 10, 20, 500], abs=0.01),
    )
    assert "temperature_c" in found["labels"] and "pressure_hpa" not in found["labels"]


def test_the_metrics_have_each_setups_last_good_arc_and_its_concerns(site):
    found = {
        name: float(value) for name, value in re.findall(r"^calarchive_(\S+) (\S+)$", site.get("/metrics").text, re.M)
    }
    assert (found["up"], found['last_good_arc_timestamp_seconds{setup="SPEC/B"}']) == (1, 1704067200)
    assert (found['lines{setup="SPEC",source="ThAr"}'], found['retired{setup="SPEC/B"}']) == (72, 1)
    raised = {name for name, value in found.items() if name.startswith("attention") and value}
    assert raised == {'attention{reason="jump",setup="SPEC"}', 'attention{reason="old",setup="SPEC"}'}


def test_a_server_whose_archive_is_gone_says_that_it_is_down(site):
    assert site.get("/health").json()["status"] == "ok"
    with site_of("gone.db") as gone:
        answer, metrics = gone.get("/health"), gone.get("/metrics").text
    assert (answer.status_code, answer.json()["status"], "gone.db" in answer.json()["detail"]) == (503, "down", True)
    assert re.findall(r"^calarchive.*", metrics, re.M) == ["calarchive_up 0.0"]
