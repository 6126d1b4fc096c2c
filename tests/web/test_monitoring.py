"""/health and /metrics, and the example alert rules, as Prometheus itself reads them."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import arc, day, lacking
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import Engine, event

from benchmarks.servers import serving
from calarchive import Archive, ReadOptions
from calarchive.web.monitoring import metrics

RULES = Path(__file__).parents[2] / "docs" / "alerts.yml"
ODD = 'Échelle "日本" a\\n\\'


def promtool(*arguments, given=""):
    program = shutil.which("promtool") or lacking("promtool is not on the PATH")
    done = subprocess.run([program, *arguments], input=given, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitoring")
    with Archive(folder / "a.db") as archive:
        archive.ingest(
            [arc(folder, n, drift, INSTRUME="") for n, drift in enumerate([0, 50, 9e4])],
            reading=ReadOptions(instrument=ODD),
        )
        archive.ingest(arc(folder, 5))
        archive.retire("SIMULATED", "sold")
        status = archive.status().set_index("setup")
    with serving(folder / "a.db") as client:
        answers = [client.get("/health"), client.get("/metrics")]
        (folder / "a.db").unlink()
        return status, [*answers, client.get("/health"), client.get("/metrics")]


def samples(response):
    families = text_string_to_metric_families(response.text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def test_the_metrics_are_the_status(scraped):
    status, (health, response, *_) = scraped
    assert (health.status_code, health.json()["status"]) == (200, "ok")
    found, row = samples(response), status.loc[ODD]
    wanted = {"last_good_arc_timestamp_seconds": day(1).timestamp(), "suspect_arcs": 1, "rejected_arcs": 0}
    wanted |= {"drift_step_meters_per_second": row.step_m_s, "scatter_meters_per_second": row.scatter_m_s}
    wanted |= {"lines": row.n_lines, "resolving_power": row.resolving_power, "epoch": 1, "retired": 0}
    assert {
        key[0][11:]: value for key, value in found.items() if key[1:] in ((ODD,), ("ThAr", ODD), (ODD, "ThAr"))
    } == pytest.approx(wanted, rel=1e-12)
    assert row.step_m_s == pytest.approx(50, abs=15)
    assert [key[1:] for key, value in found.items() if key[0] == "calarchive_attention" and value] == [
        ("suspect", ODD),
        ("old", ODD),
    ]
    assert (found["calarchive_up",], found["calarchive_retired", "SIMULATED"]) == (1, 1)
    promtool("check", "metrics", given=response.text)


def test_an_archive_that_is_gone_is_said_to_be_down(scraped):
    health, response = scraped[1][2:]
    assert (health.status_code, health.json()["status"]) == (503, "down")
    assert (response.status_code, samples(response)) == (200, {("calarchive_up",): 0})


def test_the_alert_rules_fire_on_the_real_metrics(scraped):
    """Prometheus's clock starts at zero here, so the arcs are put at that time."""
    lines = [line.rpartition(" ") for line in scraped[1][1].text.splitlines() if line[0] != "#"]
    series = [{"series": name, "values": f"{0 if 'timestamp' in name else value}+0x2500"} for name, _, value in lines]
    old = {"exp_labels": {"setup": ODD, "severity": "warning"}}
    bad = {"exp_labels": old["exp_labels"] | {"reason": "suspect"}}
    old["exp_annotations"] = {"summary": f"{ODD} has had no good arc for 1d 13h 0m 0s."}
    bad["exp_annotations"] = {"summary": f"{ODD} needs attention (suspect); see calarchive status."}
    expected = [("35h", "NoRecentArc", []), ("37h", "NoRecentArc", [old]), ("2h", "ArcsNeedAttention", [bad])]
    expected += [("2h", name, []) for name in ("CalarchiveDown", "LampIsFading", "FocusHasDrifted")]
    alerts = [dict(zip(("eval_time", "alertname", "exp_alerts"), each, strict=True)) for each in expected]
    test = {
        "rule_files": [str(RULES)],
        "evaluation_interval": "1h",
        "tests": [{"interval": "1m", "input_series": series, "alert_rule_test": alerts}],
    }
    Path("test.yml").write_text(json.dumps(test))
    promtool("check", "rules", RULES)
    promtool("test", "rules", "test.yml")


@pytest.mark.slow
def test_a_scrape_takes_as_many_statements_in_a_larger_archive(archive, tmp_path):
    def statements():
        run = []
        event.listen(Engine, "before_cursor_execute", count := lambda *each: run.append(each[2]))
        metrics(archive, 36)
        event.remove(Engine, "before_cursor_execute", count)
        return len(run)

    archive.ingest([arc(tmp_path, n) for n in range(3)])
    few = statements()
    archive.ingest([arc(tmp_path, n) for n in range(3, 12)])
    assert statements() == few > 0
