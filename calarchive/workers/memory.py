"""Tune the memory allocator of calarchive's own processes. A program that imports the library is left as it is."""

import ctypes
import sys
from contextlib import suppress

# From glibc's malloc.h.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
# Arrays up to the first size come from the heap, which keeps up to the second when they are freed.
LARGEST_MB, KEPT_MB = 16, 64


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse. With any other C library, do nothing.

    By default glibc hands each freed array back to the system, and the next one's pages must be cleared again. That is
    over a third of the time of finding peaks.
    """
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(M_MMAP_THRESHOLD, LARGEST_MB << 20)
            mallopt(M_TRIM_THRESHOLD, KEPT_MB << 20)
