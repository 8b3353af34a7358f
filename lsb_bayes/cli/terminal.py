"""Printing that survives an ASCII terminal and a closed pipe, and stopping cleanly on Ctrl-C."""

import io
import os
import signal
import sys
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

_IN_ASCII = {"±": "+/-", "×": "x", "²": "^2", "√": "sqrt ", "µ": "u", "μ": "u", "…": "...", "°": "deg "}


def _spelled(character: str, encoding: str) -> str:
    """The character as it can be shown. A control character in a file must not drive the terminal."""
    if unicodedata.category(character) == "Cc" and character != "\n":
        return " "
    try:
        character.encode(encoding)
    except UnicodeError:
        return _IN_ASCII.get(character) or character.encode("ascii", "backslashreplace").decode()
    return character


class Tolerant(io.TextIOBase):
    """A stream that takes any text, and lets the work go on in silence once nobody reads it."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        if (stream := self._stream) is not None:
            encoding = getattr(stream, "encoding", None) or "utf-8"
            try:
                stream.write("".join(_spelled(character, encoding) for character in text))
                stream.flush()
            except OSError as error:
                with suppress(OSError), open(os.devnull, "w") as nowhere:
                    os.dup2(nowhere.fileno(), stream.fileno())  # or Python's own last flush fails as well
                if not isinstance(error, BrokenPipeError):
                    raise
        return len(text)


def shows_progress() -> bool:
    """Whether standard error is a terminal. In a log, bars would bury the one line of an error."""
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C ends this block with KeyboardInterrupt, even if a library hid it or made it another error."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    pressed, previous_hook = [], sys.unraisablehook

    def interrupt(*_: Any) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    def press_again(unraisable: Any) -> None:
        """Python drops an exception inside a callback from C, of which the compiler makes many."""
        if not isinstance(unraisable.exc_value, KeyboardInterrupt):
            previous_hook(unraisable)
            return
        timer = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
        timer.daemon = True
        timers.append(timer)
        timer.start()

    timers: list[threading.Timer] = []
    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = press_again
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = previous_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt
