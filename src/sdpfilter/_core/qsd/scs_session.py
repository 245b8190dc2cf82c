"""Calls to SCS that print nothing and lose no Ctrl-C."""

from __future__ import annotations

import _thread
import ctypes
import signal
import sys
import threading
from collections import deque
from typing import Any

import scs

_lock = threading.Lock()
_inside_scs: set[int] = set()


class _MutedForScs:
    """Stands in for `sys.stdout`, to which SCS warns even when told to be silent."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        if self.stream is None or threading.get_ident() in _inside_scs:
            return len(text)
        return int(self.stream.write(text) or 0)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


def _interrupt_flag() -> ctypes.c_int:
    """The flag that SCS's own SIGINT handler sets.

    SCS reads it only every 25 iterations and never during set-up, so it swallows most
    signals sent to a short solve. Its modules share the flag as the first field of a
    versioned capsule. Without that capsule only SCS's status reports a signal.
    """
    name = "scs_interrupt_state_v1"
    capsule = getattr(sys.modules.get("_scs_interrupt_registry"), name, None)
    if capsule is None:
        return ctypes.c_int(0)
    signature = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    get_pointer = signature(("PyCapsule_GetPointer", ctypes.pythonapi))
    return ctypes.c_int.from_address(get_pointer(capsule, name.encode()))


_interrupted = _interrupt_flag()
# Kept alive for a while: print() on another thread holds no reference to sys.stdout.
_recent = deque([_MutedForScs(None)], maxlen=16)


def _call(function: Any, *args: Any, **kwargs: Any) -> Any:
    thread = threading.get_ident()
    if not _inside_scs:
        _interrupted.value = 0  # left over from somebody else's use of SCS
    try:
        with _lock:
            _inside_scs.add(thread)
            if not isinstance(sys.stdout, _MutedForScs):
                if _recent[-1].stream is not sys.stdout:
                    _recent.append(_MutedForScs(sys.stdout))
                sys.stdout = _recent[-1]
        answer = function(*args, **kwargs)
    finally:
        with _lock:
            _inside_scs.discard(thread)
            if not _inside_scs and isinstance(sys.stdout, _MutedForScs):
                sys.stdout = sys.stdout.stream
    if _interrupted.value or _was_interrupted(answer):
        _interrupted.value = 0
        _pass_on_interrupt()
    return answer


def _pass_on_interrupt() -> None:
    if callable(signal.getsignal(signal.SIGINT)):
        _thread.interrupt_main()
    else:  # the system's action, or a handler installed from C
        signal.raise_signal(signal.SIGINT)


def _was_interrupted(answer: Any) -> bool:
    return isinstance(answer, dict) and answer["info"]["status_val"] == scs.SIGINT


def set_up(data: dict[str, Any], cone: dict[str, Any], **settings: Any) -> Any:
    """A workspace, or None if SCS cannot factor the data."""
    try:
        return _call(scs.SCS, data, cone, verbose=False, **settings)
    except ValueError:
        return None


def solve(workspace: Any, **start: Any) -> dict[str, Any]:
    """Solve, again if a signal came that the program chose to survive."""
    while True:
        answer: dict[str, Any] = _call(workspace.solve, bool(start), **start)
        if not _was_interrupted(answer):
            return answer
