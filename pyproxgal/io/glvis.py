"""Stream fields to a GLVis server, or hand them to its Jupyter widget.

GLVis wants one connection for each part of a mesh. Rank 0 opens all of them, so only its node
has to reach the server, and the server is never left waiting for a rank that cannot.
"""

import atexit
import os
import socket
import sys
import time
from collections import deque
from contextlib import suppress
from typing import Any

from .. import checks
from ..errors import InputError
from .mfem_text import texts

Address = tuple[str, int]

_DEFAULT = ("localhost", 19916)
_EXTRA = "pyproxgal[notebook]"
_CONNECT_SECONDS = 2.0
_STALL_SECONDS = 5.0
_BYTES_PER_SECOND = 5e6  # the least that GLVis digests; it reads nothing meanwhile
_WINDOWS: dict[tuple[Any, ...], "_Window"] = {}
_RETRY_AT: dict[Address, float] = {}
_SAID: set[str] = set()


def show(field: Any, host: str | None, port: int | None, title: str | None) -> Any:
    domain = field.domain
    engine = domain.engine
    engine.agree()  # callbacks run in a `together` block
    with engine.together():
        address = _address(host, port)
        if not isinstance(title, str | None):
            raise InputError(f"title must be text, not {title!r}.")
    title = field.name if title is None else title
    if address is None and engine.size == 1 and _in_notebook():
        return _widget(field)
    address = address or _DEFAULT
    parts = int(engine.sum(bool(domain.groups)))
    # A GLVis window cannot change its dimension, its kind of field or its number of parts.
    key = (address, title, domain.dim, field.leading, parts)
    window = _ready_window(key, address, parts) if engine.rank == 0 else None
    if not engine.any(window is not None):
        return None
    pair = texts(field)
    pieces = engine.exchange({0: b"solution\n" + b"".join(pair)} if pair else {})
    if window is not None:
        window.send(list(pieces.values()), title)
    return None


def _address(host: Any, port: Any) -> Address | None:
    """The server that the call or the environment names."""
    name = "port"
    if host is None:
        host = os.environ.get("PYPROXGAL_GLVIS_HOST", "").strip() or None
    if port is None and (text := os.environ.get("PYPROXGAL_GLVIS_PORT", "").strip()):
        name, port = "PYPROXGAL_GLVIS_PORT", int(text) if text.isdecimal() else text
    if host is None and port is None:
        return None
    if host is not None and not (isinstance(host, str) and host.isprintable() and host.strip()):
        raise InputError(f'host must be a name or an address, such as "localhost", not {host!r}.')
    if port is not None and checks.integer(name, port, 1) > 65535:
        raise InputError(f"{name} must be at most 65535, not {port}. GLVis's own is 19916.")
    return host or _DEFAULT[0], int(port or _DEFAULT[1])


def _say_once(line: str) -> None:
    if line not in _SAID:
        _SAID.add(line)
        print(line, file=sys.stderr, flush=True)


def _ready_window(key: tuple[Any, ...], address: Address, parts: int) -> "_Window | None":
    """The window, if it can take a picture now."""
    window = _WINDOWS.get(key)
    if window is not None:
        window.flush(0.0)
        if window.is_open():
            return None if window.unsent else window
        _WINDOWS.pop(key).close()
    start = time.monotonic()
    if start < _RETRY_AT.get(address, start):
        return None
    window = _Window(address, parts)
    try:
        window.connect()
    except (OSError, UnicodeError) as error:
        window.close()
        # A refusal is instant, but a silent host is not: spend at most 2% of the time on it.
        if (spent := time.monotonic() - start) > 0.1:
            _RETRY_AT[address] = start + 50 * spent
        reason = getattr(error, "strerror", None) or error
        _say_once(f"No GLVis server at {address[0]}:{address[1]} ({reason}); going on without it.")
        return None
    _WINDOWS[key] = window
    return window


class _Window:
    """What a stalled server has not taken is kept, because half a picture would crash it."""

    def __init__(self, address: Address, parts: int) -> None:
        self._address, self._parts = address, parts
        self._sockets: list[socket.socket] = []
        self._is_new = True
        self.unsent: deque[tuple[socket.socket, memoryview]] = deque()

    def connect(self) -> None:
        for part in range(self._parts):
            self._sockets.append(socket.create_connection(self._address, _CONNECT_SECONDS))
            # The server accepts the next connection only when it has read this one's header.
            self._sockets[-1].sendall(self._header(part))

    def _header(self, part: int) -> bytes:
        return b"parallel %d %d\n" % (self._parts, part) if self._parts > 1 else b""

    def is_open(self) -> bool:
        for connection in self._sockets:
            connection.settimeout(0)
            try:
                if not connection.recv(1, socket.MSG_PEEK):
                    return False
            except BlockingIOError:
                continue
            except OSError:
                return False
        return bool(self._sockets)

    def send(self, pieces: list[bytes], title: str) -> None:
        """GLVis reads every part's header, then every part's data, then every part's command."""
        if self._is_new:
            text = " ".join(title.replace("'", "’").split()).encode(errors="replace")
            rounds = [pieces, [b"\nwindow_title '%b'\n" % text] * self._parts]
        else:
            rounds = [[self._header(part) for part in range(self._parts)], pieces]
        self._is_new = False
        for messages in rounds:
            for connection, message in zip(self._sockets, messages, strict=True):
                self.unsent.append((connection, memoryview(message)))
        self.flush(_STALL_SECONDS + max(map(len, pieces)) / _BYTES_PER_SECOND)
        if self.unsent:
            host, port = self._address
            _say_once(f"GLVis at {host}:{port} is not reading; skipping pictures until it does.")

    def flush(self, patience: float) -> None:
        """Send until the server has taken nothing for `patience` seconds."""
        try:
            while self.unsent:
                connection, data = self.unsent[0]
                connection.settimeout(patience)
                sent = connection.send(data) if data else 0
                if sent < len(data):
                    self.unsent[0] = connection, data[sent:]
                else:
                    self.unsent.popleft()
        except (BlockingIOError, TimeoutError):
            pass
        except OSError:
            self.close()

    def close(self) -> None:
        self.unsent.clear()
        while self._sockets:
            with suppress(OSError):
                self._sockets.pop().close()


@atexit.register
def _close_all() -> None:
    while _WINDOWS:
        window = _WINDOWS.popitem()[1]
        window.flush(1.0)
        window.close()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _widget(field: Any) -> Any:
    try:
        from glvis import GlvisWidget
    except ImportError as error:
        _say_once(f"In a notebook, show() needs the glvis widget ({error}): install {_EXTRA}.")
        return None
    return GlvisWidget("solution\n" + b"".join(texts(field) or ()).decode(errors="replace"))
