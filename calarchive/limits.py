"""The limits of a server."""

from dataclasses import dataclass

MB = 2**20


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What a server accepts. The defaults let through any file that a local command reads."""

    jobs: int = 1
    """The number of worker processes. With 0, the work is done in the server's own threads."""
    upload_mb: int = 520
    """The size of one request, both as it is sent and unpacked."""
    time_s: float = 600.0
    """How long a worker may take over one frame."""
    waiting: int = 32
    """The requests that may be uploading or waiting for a worker, besides those that have one."""
    silence_s: float = 60.0
    """How long an upload may stand still."""
    open_requests: int = 256
    """The most requests of all kinds that may be open at one time."""
    stop_s: float = 30.0
    """How long the work in hand may take after SIGTERM, before it is rolled back."""
