"""Make Ctrl-C and SIGTERM end a command within a second, whatever it is doing.

Python raises KeyboardInterrupt only between bytecodes, so never inside a kernel, and it drops one
that arrives in a finaliser or in a callback from the compiler. A thread therefore watches for the
signal too, and ends the process if the ordinary way out has not.
"""

import os
import signal
import socket
import sys
import threading
import time
from typing import Any

from fvsmp.cli.terminal import say
from fvsmp.files.atomic import discard_unfinished

INTERRUPTED = 130
_GRACE = 0.6
_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_acknowledged = threading.Event()


def guard() -> None:
    """Take over the signals of this process."""
    if threading.current_thread() is not threading.main_thread():
        return
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    for number in _SIGNALS:
        signal.signal(number, _raise_once)
    sys.unraisablehook = _unraisable
    threading.Thread(target=_watch, args=(receiver,), daemon=True).start()


def acknowledge() -> int:
    """Say that the command was interrupted, and return the exit code for it."""
    _acknowledged.set()
    say("interrupted")
    return INTERRUPTED


def _raise_once(number: int, frame: object) -> None:
    for each in _SIGNALS:  # a second Ctrl-C must not break into the clean-up after the first
        signal.signal(each, lambda number, frame: None)
    raise KeyboardInterrupt


def _unraisable(event: Any) -> None:
    if not isinstance(event.exc_value, KeyboardInterrupt):
        sys.__unraisablehook__(event)


def _watch(receiver: socket.socket) -> None:
    while receiver.recv(1)[0] not in _SIGNALS:
        pass
    time.sleep(_GRACE)
    try:
        discard_unfinished()
        if not _acknowledged.is_set():
            acknowledge()
    finally:
        os._exit(INTERRUPTED)
