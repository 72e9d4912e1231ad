"""The process that holds a plug-in. It runs as a script, so that it never imports JAX.

An instance that has played remembers it, so each request runs in a process of its own. That is a
fork, made before or after the plug-in is loaded, or else this process, which then ends. Requests
and replies are pickles on the standard streams.
"""

import contextlib
import ctypes
import faulthandler
import functools
import importlib
import os
import pickle
import select
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

FORK_LOADED, FORK_UNLOADED, NEW_PROCESS = "fork loaded", "fork unloaded", "new process"
HUNG = "hung"

_BLOCK = 256
_SETTLING_SECONDS = 0.1  # Before the note, for controls that glide to a new value.
_SECONDS_FOR_THREADS = 0.05  # Some plug-ins build their wavetables on one.
_SWEEP = np.linspace(0, 1, 513)
_MOST_PROGRAMS = 1024
# Of the VST2 interface.
_OPEN, _SET_PROGRAM, _GET_PROGRAM_NAME, _GET_CHUNK, _HAS_CHUNKS = 0, 2, 5, 23, 32
_DISPATCH = ctypes.CFUNCTYPE(
    *(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_int32, ctypes.c_int32),
    *(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_float),
)


class Instance:
    """A loaded plug-in. A request names one of its public methods."""

    def __init__(self, location: str, rate: int):
        import dawdreamer

        self._location, self._rate = location, rate
        self._engine = dawdreamer.RenderEngine(rate, _BLOCK)
        self._plugin = self._engine.make_plugin_processor("synthesizer", location)
        self._engine.load_graph([(self._plugin, [])])

    def describe(self) -> tuple[int, list[tuple[str, float]]]:
        """The number of audio inputs, and each control's name and value."""
        names = map(self._plugin.get_parameter_name, range(len(values := self.read(None, {}))))
        return self._plugin.get_num_input_channels(), list(zip(names, values, strict=True))

    def sweep(self, indices: list[int]) -> list[list[tuple[float, str]]]:
        """What each control reads back, as a value and as text, from 0 to 1."""
        plugin, readings = self._plugin, list[list[tuple[float, str]]]()
        for index in indices:
            first = plugin.get_parameter(index)
            readings.append([])
            for value in _SWEEP:
                plugin.set_parameter(index, value)
                readings[-1].append((plugin.get_parameter(index), plugin.get_parameter_text(index)))
            plugin.set_parameter(index, first)
        return readings

    def read(self, state: tuple[str, bytes] | None, values: dict[int, float]) -> list[float]:
        """Loads a preset file, given by its suffix and content, and then sets some controls."""
        plugin = self._plugin
        if state:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, f"preset{state[0]}")).write_bytes(state[1])
                load = plugin.load_vst3_preset if state[0] == ".vstpreset" else plugin.load_preset
                if not load(str(path)):
                    raise ValueError("it refuses the preset")
        for index, value in values.items():
            if plugin.get_parameter(index) != np.float32(value):
                plugin.set_parameter(index, value)
        return [plugin.get_parameter(i) for i in range(plugin.get_plugin_parameter_size())]

    def save(self, state: tuple[str, bytes] | None, values: dict[int, float]) -> bytes:
        """For VST2, the result is an `.fxb` file."""
        self.read(state, values)
        with tempfile.TemporaryDirectory() as folder:
            self._plugin.save_state(str(path := Path(folder, "state")))
            return path.read_bytes()

    def render(
        self,
        state: tuple[str, bytes] | None,
        values: dict[int, float],
        warms_up: bool,
        pitch: int,
        velocity: int,
        held_seconds: float,
        total_seconds: float,
    ) -> np.ndarray:
        """A velocity of 0 plays no note."""
        self.read(state, values)
        if warms_up:
            self._engine.render(_BLOCK / self._rate)
            time.sleep(_SECONDS_FOR_THREADS)
        if velocity:
            self._plugin.add_midi_note(pitch, velocity, _SETTLING_SECONDS, held_seconds)
        if os.name == "posix":
            ctypes.CDLL(None).srand(0)
        first = round(_SETTLING_SECONDS * self._rate) + self._plugin.get_latency_samples()
        last = first + round(total_seconds * self._rate)
        self._engine.render((last + 1) / self._rate)
        return self._engine.get_audio()[:2, first:last].mean(0)

    def programs(self) -> list[tuple[str, list[float], bytes]]:
        """A VST2's factory presets, which the host does not offer: names, values and chunks."""
        library = ctypes.CDLL(self._location)
        entry = getattr(library, "VSTPluginMain", None) or library.main
        entry.restype = ctypes.POINTER(_Effect)
        host = _DISPATCH(lambda _, request, *rest: 2400 * (request == 1))  # Its version.
        effect, found = entry(host).contents, []
        ask = functools.partial(effect.dispatch, address := ctypes.addressof(effect))
        ask(_OPEN, 0, 0, None, 0)
        for program in range(min(effect.programs, _MOST_PROGRAMS)):
            name, chunk = ctypes.create_string_buffer(1024), ctypes.c_void_p()
            ask(_SET_PROGRAM, 0, program, None, 0)
            ask(_GET_PROGRAM_NAME, 0, 0, name, 0)
            size = effect.flags & _HAS_CHUNKS and ask(_GET_CHUNK, 1, 0, ctypes.byref(chunk), 0)
            values = [effect.get(address, index) for index in range(effect.controls)]
            content = ctypes.string_at(chunk, size) if size > 0 else b""
            found.append((name.value.decode(errors="replace"), values, content))
        return found


class _Effect(ctypes.Structure):
    _fields_ = [
        ("magic", ctypes.c_int32),
        ("dispatch", _DISPATCH),
        *((unused, ctypes.c_void_p) for unused in ("process", "set")),
        ("get", ctypes.CFUNCTYPE(ctypes.c_float, ctypes.c_void_p, ctypes.c_int32)),
        *((n, ctypes.c_int32) for n in ("programs", "controls", "inputs", "outputs", "flags")),
    ]


def _attempt(work: Callable[[], Any]) -> tuple[str, Any]:
    """A fault, or else the result."""
    try:
        return "", work()
    except Exception as error:
        return f"failed ({' '.join(str(error).split())[:200]})", None


def _in_this_process(work: Callable[[], Any], patience: float) -> tuple[str, Any]:
    """A hang ends the process."""
    faulthandler.dump_traceback_later(patience, exit=True)
    try:
        return _attempt(work)
    finally:
        faulthandler.cancel_dump_traceback_later()


def _in_a_fork(work: Callable[[], Any], patience: float) -> bytes:
    began, (reading, writing) = time.monotonic(), os.pipe()
    if not (child := os.fork()):
        try:
            with open(writing, "wb") as stream:
                stream.write(pickle.dumps(_attempt(work)))
        finally:
            os._exit(0)
    os.close(writing)
    if not select.select([reading], [], [], patience)[0]:
        os.kill(child, signal.SIGKILL)
    with open(reading, "rb") as stream:
        reply = stream.read()
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if reply and not code:
        return reply
    return pickle.dumps((cause_of_death(code, time.monotonic() - began, patience), None))


def cause_of_death(exit_code: int, seconds: float, patience: float) -> str:
    if seconds >= patience:
        return f"{HUNG} for {patience:.0f} s"
    return f"crashed ({signal.strsignal(-exit_code) if exit_code < 0 else f'exit {exit_code}'})"


def _serve(location: str, rate: int, way: str) -> None:
    requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    for stream in (0, 1):  # Plug-ins print.
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    with contextlib.suppress(ImportError):  # `Instance` will say why.
        importlib.import_module("dawdreamer")
    # Never unloaded, since some plug-ins crash or hang then.
    load = functools.cache(functools.partial(Instance, location, rate))

    def work() -> Any:
        return getattr(load(), method)(*arguments)

    while requests.peek(1):
        method, arguments, patience = pickle.load(requests)
        if way == NEW_PROCESS or way == FORK_LOADED and _in_this_process(load, patience)[0]:
            replies.write(pickle.dumps(_in_this_process(work, patience)))
        else:
            replies.write(_in_a_fork(work, patience))
        replies.flush()
    os._exit(0)


if __name__ == "__main__":
    _serve(sys.argv[1], int(sys.argv[2]), sys.argv[3])
