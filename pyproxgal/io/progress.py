"""Show the iterations of a solve, and hand them to the user's callback."""

import sys
import time
from collections.abc import Callable
from typing import Any, Self

from ..engines import Engine
from ..methods.history import Record

_PATIENCE = 2.0  # seconds before a solve that was not asked to report does so
_REFRESH, _LOG_INTERVAL = 0.1, 60.0  # seconds between the lines of a run in time


def describe(record: Record) -> str:
    return "  ".join(
        f"{name} {value:.3e}" if isinstance(value, float) else f"{name} {value:>3}"
        for name, value in record.items()
    )


class Reporter:
    """One line that rewrites itself on a terminal, and plain lines in a log. Only rank 0 writes."""

    def __init__(self, engine: Engine, progress: bool | None) -> None:
        self._engine = engine
        self._silent = engine.rank != 0 or (progress is not None and not progress)
        self._quiet_until = time.monotonic() + (0 if progress else _PATIENCE)
        self._unfinished = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._unfinished:
            print(file=sys.stderr, flush=True)

    def report(
        self, record: Record, callback: Callable[[Record], Any] | None, result: Callable[[], Any]
    ) -> None:
        if not self._silent and time.monotonic() >= self._quiet_until:
            self._unfinished = sys.stderr.isatty()
            if self._unfinished:
                print(f"\r\x1b[K{describe(record)}", end="", file=sys.stderr, flush=True)
            else:
                print(describe(record), file=sys.stderr, flush=True)
        if callback is not None:

            def agreed_result() -> Any:
                self._engine.agree()
                return result()

            record._result = agreed_result
            try:
                with self._engine.together():
                    callback(record)
            finally:
                del record._result


class Timeline:
    """One line for a whole run in time. A terminal rewrites it; a log gets it now and then."""

    def __init__(self, engine: Engine, progress: bool | None, steps: int) -> None:
        self._silent = engine.rank != 0 or (progress is not None and not progress)
        self._steps, self._solves, self._line = steps, 0, ""
        self._began = self._written = time.monotonic()
        self._patience = 0 if progress else _PATIENCE

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._line:
            self._write("\n")

    def report(self, step: int, moment: float, solves: int) -> None:
        self._solves, now = self._solves + solves, time.monotonic()
        if self._silent or now - self._began < self._patience:
            return
        self._line = (
            f"step {step}/{self._steps}  t {moment:.6g}  "
            f"linear solves per step {self._solves / step:.1f}  {now - self._began:.1f} s"
        )
        terminal = sys.stderr.isatty()
        if now - self._written >= (_REFRESH if terminal else _LOG_INTERVAL) and step < self._steps:
            self._written = now
            self._write("" if terminal else "\n")

    def _write(self, end: str) -> None:
        start = "\r\x1b[K" if sys.stderr.isatty() else ""
        print(start + self._line, end=end, file=sys.stderr, flush=True)
