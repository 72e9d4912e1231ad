import ctypes
import fcntl
import os
import socket
import struct

import pytest

_NAMESPACES = {"net": 0x40000000, "uts": 0x04000000}  # From sched.h.
_SET_FLAGS, _SET_ADDRESS, _UP = 0x8914, 0x8916, 1  # From sockios.h and if.h.


@pytest.fixture
def loopback_only():
    """Moves the test, and all that it starts, to a machine called localhost with no network."""
    if not os.path.exists("/proc/thread-self/ns"):
        pytest.skip("needs Linux's network namespaces")
    libc = ctypes.CDLL(None)
    before = [os.open(f"/proc/thread-self/ns/{name}", os.O_RDONLY) for name in _NAMESPACES]
    try:
        if libc.unshare(sum(_NAMESPACES.values())):
            pytest.skip("needs root, to make a network namespace")
        socket.sethostname("localhost")
        with socket.socket() as control:
            fcntl.ioctl(control, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
            # With 127.0.0.1 alone, glibc tells Slurm that the machine has no IPv4.
            second = struct.pack("16sH2x4s16x", b"lo:1", socket.AF_INET, bytes([127, 0, 0, 2]))
            fcntl.ioctl(control, _SET_ADDRESS, second)
        yield
    finally:
        for namespace in before:
            libc.setns(namespace, 0)
            os.close(namespace)
