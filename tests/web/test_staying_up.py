"""The server's limits, its workers, its log, and how it stops."""

import gzip
import os
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest
from conftest import arc, star

from benchmarks.corpus import CALARCHIVE
from benchmarks.databases import contents
from benchmarks.servers import Served, client_of, in_this_process, new_token
from calarchive import Archive, Settings
from calarchive.apply import make


def begin_upload(url, token, length):
    """Send the head of a request and no body. Return the connection."""
    connection = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=30)
    head = f"POST /api/ingest?name=a.fits HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
    connection.sendall(f"{head}Content-Length: {length}\r\nExpect: 100-continue\r\n\r\n".encode())
    return closing(connection)


def status_on(connection):
    return int(connection.recv(65536).split()[1])


def test_past_its_limits_the_server_refuses_before_it_reads():
    token = new_token("site.db", "south", "ingest")
    with in_this_process("site.db", upload_mb=1, waiting=0, silence_s=1.5) as url, client_of(url, token) as client:
        with begin_upload(url, token, 2**20 + 1) as large, begin_upload(url, "wrong", 10) as stranger:
            assert (status_on(large), status_on(stranger)) == (413, 401)
        assert client.post("/api/ingest?name=a.fits", content=iter([bytes(2**19)] * 3)).status_code == 413
        assert client.post("/api/ingest?name=a.fits", content=gzip.compress(bytes(2**21))).status_code == 413
        with begin_upload(url, token, 10) as stalled:
            assert status_on(stalled) == 100
            busy = client.post("/api/ingest?name=a.fits", content=b"x")
            assert (busy.status_code, busy.headers["Retry-After"]) == (429, "2")
            assert client.post("/api/do/setups", json={}).json()["result"] == []
            with Archive(url, token=token) as archive:  # it waits for the place that the stalled upload loses
                assert archive.affected().empty
            assert status_on(stalled) == 408


@pytest.mark.slow
def test_workers_do_the_work_and_one_that_is_killed_or_late_stops_nothing_else(tmp_path):
    token = new_token(location := tmp_path / "site.db", "keeper", "admin")
    with Served(location, "--jobs", 1) as server, Archive(server.url, token=token) as archive:
        archive.ingest([arc(tmp_path, 0), arc(tmp_path, 1)])
        (worker,) = psutil.Process(server.process.pid).children()
        worker.kill()
        told = []
        assert len(archive.resolve([1, 2], settings=Settings(degrees=(4, 3)), progress=told.append).solutions) == 2
        assert (told, archive.show(3).decisions[0]["made_by"]) == ([1, 2], "keeper")
        with client_of(server.url) as client:
            assert token not in client.get(f"/api/solutions?setup={token}").text
        server.process.terminate()
        assert server.process.wait() == 0
        assert "keeper POST /api/do/resolve 200" in server.log
        assert ("- GET /api/solutions?setup=*** 404" in server.log, token in server.log) == (True, False)
    with in_this_process(location, jobs=1, time_s=0.001) as url, Archive(url, token=token) as archive:
        (error,) = archive.resolve(3, settings=Settings(degrees=(3, 3))).errors
        assert "arc_000.00.fits: it is set aside, since it took longer than the server's limit" in error
        assert archive.flag(4, "others go on").status.tolist() == ["flagged"]
        assert archive.setups() == ["SIMULATED"]
        assert "limit of 0.001 s" in archive.ingest(arc(tmp_path, 2)).files[0].message


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_an_ingest_outlives_a_restart_of_the_server(tmp_path, how):
    paths, token = [arc(tmp_path, n) for n in range(8)], new_token(location := tmp_path / "site.db", "south", "ingest")
    with Served(location, "--jobs", 1) as server, Archive(server.url, token=token) as archive:
        has_begun = threading.Event()
        with ThreadPoolExecutor(1) as thread:
            ingest = thread.submit(archive.ingest, paths, progress=lambda *_: has_begun.set())
            assert has_begun.wait(60)
            server.process.send_signal(how)
            assert server.process.wait() == (0 if how == signal.SIGTERM else -how)
            server.start()
            assert [each.path for each in ingest.result().files] == paths
        # A request is logged after it is answered, so the log is whole only once the server has stopped.
        server.process.terminate()
        assert server.process.wait() == 0
        assert server.log.count("/api/do/finish_ingest") == 1
        assert "/api/do/ingest" in server.log.rpartition("Serving")[2]
    with Archive("serial.db") as serial:
        serial.ingest(paths)
    assert contents(location) == contents("serial.db")


def test_two_servers_share_one_postgresql_and_one_solves_on_dask(postgres, tmp_path):
    from distributed import LocalCluster

    paths, token = [arc(tmp_path, n) for n in range(6)], new_token(postgres, "south", "ingest")
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
        ) as cluster,
        in_this_process(postgres) as first,
        Served(postgres, "--jobs", 1, "--scheduler", cluster.scheduler_address) as second,
        Archive(first, token=token) as one,
        Archive(second.url, token=token) as other,
        ThreadPoolExecutor(2) as threads,
    ):
        list(threads.map(Archive.ingest, (one, other), (paths[:4], paths[:1:-1])))
        assert cluster.workers[0].state.executed_count >= 2
    with Archive("serial.db") as serial:
        serial.ingest(paths)
    assert contents(postgres) == contents("serial.db")


@pytest.mark.slow
def test_one_ctrl_c_ends_a_batch_whose_requests_are_unanswered(tmp_path, monkeypatch):
    token, asked, over = new_token("site.db", "south", "read"), threading.Semaphore(0), threading.Event()
    monkeypatch.setattr(make, "make_product", lambda *_: (asked.release(), over.wait(120), 1 / 0))
    with in_this_process("site.db") as url:
        command = [*CALARCHIVE, "--db", url, "apply", star(tmp_path, 0), star(tmp_path, 1), "-o", "out", "-j", "2"]
        with subprocess.Popen(command, env=os.environ | {"CALARCHIVE_TOKEN": token}) as client:
            try:
                assert asked.acquire(timeout=60)
                client.send_signal(signal.SIGINT)
                assert client.wait(60) == 130
            finally:
                over.set()
