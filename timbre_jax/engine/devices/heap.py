"""glibc hands each CPU step's large buffers back to the system, which has to clear them again."""

import ctypes
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4  # From malloc.h.


def keep_freed_memory() -> None:
    # Each thread keeps its own arena: with one for all, a small network's steps take twice as long.
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_MAX, 0)
        mallopt(_M_TRIM_THRESHOLD, -1)


def huge_pages_variable() -> str:
    """`NAME=VALUE` for a new process, since glibc reads it only at the start.

    A buffer over 64 MB fits in no thread's arena, so each step maps it anew. In huge pages, that
    takes far fewer faults. The user's own tunables come last, so they win.
    """
    tunables = filter(None, ["glibc.malloc.hugetlb=1", os.environ.get("GLIBC_TUNABLES")])
    return f"GLIBC_TUNABLES={':'.join(tunables)}"
