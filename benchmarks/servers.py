"""Servers on the loopback address, for tests and benchmarks."""

import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

from benchmarks.corpus import CALARCHIVE
from calarchive import Archive, BadRequest
from calarchive.limits import Limits
from calarchive.web.listening import in_background
from calarchive.web.server import create_app


class Served:
    """`calarchive serve` in a process of its own. After a stop it can start again on the same port."""

    def __init__(self, location: object, *options: object, before: tuple[str, ...] = ()) -> None:
        self.command = [*before, *CALARCHIVE, "--db", str(location), "serve", *map(str, options)]
        self.folder = tempfile.TemporaryDirectory()
        self.log_file, self.port = Path(self.folder.name, "log"), 0
        self.start()

    def __enter__(self) -> "Served":
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        self.process.wait()
        with self.folder:
            assert "Traceback" not in self.log, self.log

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def start(self) -> None:
        with self.log_file.open("a") as log:
            start, command = len(self.log), [*self.command, "--port", str(self.port)]
            self.process = subprocess.Popen(command, stderr=log, cwd=self.folder.name)
        while not (found := re.search(r"Serving at http://127.0.0.1:(\d+)", self.log[start:])):
            assert self.process.poll() is None, self.log
            time.sleep(0.05)
        self.port = int(found[1])

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def client_of(url: str, token: str | None = None) -> httpx.Client:
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=url, timeout=120, trust_env=False, headers=headers, verify=False)


@contextmanager
def serving(location: object) -> Iterator[httpx.Client]:
    """Give a client, without a token, of an open server in another process."""
    location = location if "://" in str(location) else os.path.abspath(str(location))
    with Served(location) as server, client_of(server.url) as client:
        yield client


@contextmanager
def in_this_process(location: object, private: bool = False, port: int = 0, **limits: Any) -> Iterator[str]:
    """Give the URL of a server that runs in this process's threads, with no workers unless `jobs` is given."""
    with Archive(str(location)) as archive:
        app = create_app(archive, private=private, limits=Limits(**{"jobs": 0} | limits))
        with in_background(app, port) as url:
            yield url


def new_token(location: object, name: str, role: str) -> str:
    """Return a token, in place of any that has this name."""
    with Archive(str(location)) as archive:
        try:
            return archive.add_token(name, role)
        except BadRequest:
            archive.revoke_token(name)
            return archive.add_token(name, role)
