"""glibc hands each CPU step's large buffers back to the system, which has to clear them again."""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8  # From malloc.h.


def share_between_threads() -> None:
    """Must come before XLA's threads start: a thread's own heap keeps no buffer over 64 MB."""
    _set(_M_ARENA_MAX, 1)


def keep_freed_memory() -> None:
    _set(_M_MMAP_MAX, 0)
    _set(_M_TRIM_THRESHOLD, -1)


def _set(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)
