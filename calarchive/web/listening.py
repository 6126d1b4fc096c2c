"""Run the application on a socket, and stop it cleanly."""

import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import uvicorn
from fastapi import FastAPI

from ..errors import CalarchiveError
from ..workers.dispatch import Workers

# It is longer than a client keeps an idle connection, so that none is closed just as it is used.
KEEP_ALIVE_S = 30


class Server(uvicorn.Server):
    """A uvicorn server for the application, listening at `url`. Set `should_exit` to stop it from another thread."""

    def __init__(self, app: FastAPI, host: str, port: int) -> None:
        self.runner = runner = app.state.runner
        app.state.archive.solutions(limit=1)  # fail now, not on the first request, if there is no archive
        if runner.scheduler:
            with closing(Workers(1, runner.scheduler)) as workers:
                workers.connect()
        times = {"timeout_keep_alive": KEEP_ALIVE_S, "timeout_graceful_shutdown": runner.limits.stop_s}
        super().__init__(uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none", **times))
        try:
            self.listener = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise CalarchiveError(
                f"cannot listen on {host} port {port}: {error.strerror}; try another --port"
            ) from None
        # Connections inherit this. Without it, an answer's last piece can wait 40 ms for the piece before.
        self.listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.listener.getsockname()[1]}/"

    def serve_until_stopped(self) -> None:
        """Serve until a signal or `should_exit` stops the server, and then close the workers and the socket."""
        with self.listener, closing(self.runner), self._outliving_sigterm():
            self.run([self.listener])

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Tell uploads and jobs that the server is stopping, and then shut uvicorn down."""
        self.runner.is_stopping = True
        await super().shutdown(sockets)

    @contextmanager
    def _outliving_sigterm(self) -> Iterator[None]:
        """Let SIGTERM only ask for a stop. uvicorn raises it again at its end, when the workers are still running."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before = signal.signal(signal.SIGTERM, lambda *_: setattr(self, "should_exit", True))
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, before)


@contextmanager
def in_background(app: FastAPI, port: int = 0) -> Iterator[str]:
    """Serve on the loopback address from a thread of this process, and yield the URL."""
    server = Server(app, "127.0.0.1", port)
    (thread := threading.Thread(target=server.serve_until_stopped)).start()
    try:
        yield server.url.rstrip("/")
    finally:
        server.should_exit = True
        thread.join()
