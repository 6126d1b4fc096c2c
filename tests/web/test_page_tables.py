"""The tables and the forms of the pages give the right rows, words and links."""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest
from fastapi import Request

from calarchive import NotFound
from calarchive.web.pages.forms import Form
from calarchive.web.pages.tables import Table, View, without_places
from calarchive.web.pages.words import in_words


def numbered(count, name="arcs", **more):
    return Table(name, "Arcs", pd.DataFrame({"id": range(1, count + 1)}), {"id": "ID"}, **more)


def only_row(**values):
    """Return the style of a row with these values, and the cell of its first column."""
    ((style, (cell,)),) = Table("t", "T", pd.DataFrame([values]), {next(iter(values)): "Heading"}).cells(1)
    return style, cell


def view(query="", **given):
    return View(Request({"type": "http", "query_string": query.encode()}), **given)


@pytest.mark.parametrize(("count", "pages"), [(0, 0), (1, 1), (100, 1), (101, 2), (250, 3)])
def test_the_pages_hold_each_row_once(count, pages):
    table = numbered(count)
    assert table.pages == pages
    assert [id for page in range(1, pages + 1) for id in table.part(page).id] == list(range(1, count + 1))


def test_slow_columns_are_added_only_to_the_rows_that_are_asked_for():
    table = numbered(103, complete=lambda rows: rows.assign(asked=len(rows)))
    assert (list(table.part(2).asked), set(table.part().asked)) == ([3, 3, 3], {103})


@pytest.mark.parametrize(
    ("row", "style"),
    [
        ({"status": "accepted"}, "accepted"),
        ({"status": "withdrawn"}, "retired"),
        ({"status": "replaced"}, "retired"),
        ({"attention": "old", "retired": True}, "retired"),
        ({"attention": "old", "retired": False}, "suspect"),
        ({"state": "out of date"}, "suspect"),
        ({"state": "current"}, ""),
        ({"state": "written over"}, ""),
        ({"passed": False}, "rejected"),
        ({"passed": True}, ""),
    ],
)
def test_a_row_is_styled_by_its_state(row, style):
    assert only_row(**row)[0] == style


@pytest.mark.parametrize(
    ("row", "text", "link"),
    [
        ({"id": 7}, "7", "/solutions/7"),
        ({"second_solution_id": None}, "-", None),
        ({"n_lines": 7}, "7", None),
        ({"night": "2024-01-31"}, "2024-01-31", "/night?date=2024-01-31"),
        ({"setup": "A&B"}, "A&B", "/drift?setup=A%26B"),
        ({"setup": "CAM", "kind": "dark"}, "CAM", None),
        ({"source": "ThAr"}, "ThAr", None),
        ({"attention": None, "retired": False}, "all is well", None),
        ({"attention": "old", "retired": False}, "old", None),
        ({"attention": "old", "retired": True}, "retired", None),
        ({"sensor": "pressure_hpa"}, "pressure [hPa]", None),
        ({"output": None, "name": "job"}, "arrays, for job", None),
        ({"output": None, "name": None}, "arrays", None),
        ({"output": "a.fits", "name": "job"}, "a.fits", None),
        ({"observed_at": datetime(2024, 1, 31, 2, 15, tzinfo=UTC)}, "2024-01-31 02:15:00", None),
        (
            {"verdict": "further away than 3 h (--max-age)"},
            "further away than 3 h, the greatest age that you gave",
            None,
        ),
    ],
)
def test_a_cell_has_its_words_and_its_link(row, text, link):
    assert only_row(**row)[1][:2] == (text, link)


def test_numbers_are_set_as_numbers_but_ids_are_not():
    styles = [only_row(**row)[1].style.split() for row in ({"n_lines": 3}, {"id": 3}, {"reason": "why"})]
    assert styles == [["number", "n_lines"], ["id"], ["prose", "reason"]]


def test_only_the_archives_own_wording_is_rewritten():
    assert in_words("failed at the end (lines is 3, limit 20)") == "failed at the end (3, where the limit is 20)"
    assert in_words("my note (lines is 3, limit 20)") == "my note (lines is 3, limit 20)"


def test_folders_and_hosts_are_left_out():
    uses = pd.DataFrame({"science": ["/a/b.fits", r"C:\a\c.fits", None], "output": ["", None, "/d.fits"], "host": "h"})
    assert without_places(uses).to_dict("list") == {
        "science": ["b.fits", "c.fits", None],
        "output": [None, None, "d.fits"],
    }


@pytest.mark.parametrize(
    ("name", "count", "asked", "shown"), [("arcs", 250, 2, 2), ("arcs", 250, 9, 3), ("arcs", 0, 2, 1), ("b", 250, 2, 1)]
)
def test_only_the_named_table_is_turned_and_not_past_its_end(name, count, asked, shown):
    assert view(table="arcs", number=asked).page_of(numbered(count, name)) == shown


@pytest.mark.parametrize(
    ("query", "unfolded", "shown"), [("", "", ""), ("page=2", "", "b"), ("page=2&open=a,c", "a,c", "ac")]
)
def test_a_section_is_unfolded_on_request_or_when_its_table_is_turned(query, unfolded, shown):
    assert "".join(filter(view(query, table="b", unfolded=unfolded).is_open, "abc")) == shown


def test_a_downloads_address_keeps_the_query_and_what_is_pinned_but_not_the_page():
    seen = view("setup=A&page=2&open=x")
    seen.pinned = {"as_of": "2024"}
    assert seen.download(numbered(1), "csv") == "?setup=A&as_of=2024&table=arcs&format=csv"


def test_a_download_is_the_whole_of_the_first_table_unless_another_is_named():
    tables = [numbered(101), numbered(2, "few")]
    assert len(json.loads(view(form="json").answer("night", tables).body)) == 101
    answer = view(form="csv", table="few").answer("night", tables, about='A/"B"')
    assert (answer.body.split(), answer.media_type) == ([b"id", b"1", b"2"], "text/csv")
    assert answer.headers["Content-Disposition"] == 'attachment; filename="night_A_B_few.csv"'
    with pytest.raises(NotFound, match="it has arcs, few"):
        view(form="csv", table="other").answer("night", tables)


@pytest.mark.parametrize(
    ("first", "last", "period", "slips"),
    [
        (" 2024-02 ", "2024-02", ("02-01 00:00", "02-29 23:59"), []),
        ("2024-02-03T04:05:06", "2024-02-03T04:05:06", ("02-03 04:05", "02-03 04:05"), []),
        ("2024-02-03", "2024-02-02", (None, None), ["last"]),
        (None, "2024-02-02", (None, "02-02 23:59"), []),
        ("2024-02-03", "soon", ("02-03 00:00", None), ["last"]),
    ],
)
def test_a_form_reads_a_period_and_keeps_a_slip_beside_its_field(first, last, period, slips):
    form = Form(first=first, last=last)
    assert tuple(each and f"{each:%m-%d %H:%M}" for each in form.period("first", "last")) == period
    assert (list(form.problems), form.status) == (slips, 400 if slips else 200)
