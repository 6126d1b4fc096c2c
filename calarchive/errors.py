"""The exceptions, each named for its problem. A message gives the file, the cause and, if there is one, the cure."""


class CalarchiveError(Exception):
    """The base of the errors that come from bad input or a bad state, as opposed to bugs."""


class FileError(CalarchiveError):
    """A file cannot be read, understood or written."""


class TooLarge(FileError):
    """A file or a request is larger than the limit."""


class ArchiveError(CalarchiveError):
    """The database cannot be opened, read or written; or the server cannot be reached, or refuses the token."""


class ArchiveUnavailable(ArchiveError):
    """The database cannot be reached or written just now; the same call may work later."""


class Busy(ArchiveUnavailable):
    """The server has as much waiting work as it accepts."""

    retry_after_s = 2


class NotAllowed(ArchiveError):
    """The server refuses the caller's token, or the token's role does not allow the operation."""


class ReadOnly(ArchiveError):
    """The caller may read the archive, but may not make this change to it."""


class ContentNeeded(CalarchiveError):
    """A file was sent by its hash alone, and the backend needs its content."""


class BadRequest(CalarchiveError):
    """An argument is invalid, or the arguments contradict each other."""


class NotFound(BadRequest):
    """The archive has no such solution, setup, file, product or token."""


class NoAnswer(CalarchiveError):
    """The request is valid, but there is no answer that can be trusted.

    Its subclasses are `NoCalibration`, when no solution fits a frame, and `SolveError`, when an arc cannot be solved.
    """
