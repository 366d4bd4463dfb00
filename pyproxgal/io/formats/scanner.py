"""Words and whole arrays of numbers from the bytes of a file, with errors that name the line."""

import re
import warnings
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from ...errors import InputError

AGAIN = "Copy or export the file again."

_WORD = re.compile(rb"\S+")
_LONE_MINUS = re.compile(rb"-(?!\d)")
_INTEGER = rb"[+-]?\d+"
_REAL = rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NOT_FINITE = re.compile(rb"[+-]?(?:nan|inf|infinity)\b|.*#(?:inf|ind|qnan)", re.IGNORECASE)
_KEYWORD_LETTERS = bytes(chr(c).isalpha() and c < 128 and c not in b"eE" for c in range(256))


def cut_short(what: str) -> InputError:
    return InputError(f"the file is cut short, or a count is too large: {what}. {AGAIN}")


def shown(token: bytes) -> str:
    return repr(token[:40].decode(errors="replace"))


class Scanner:
    """A position in `data`, which moves towards `end`."""

    def __init__(self, data: bytes, position: int = 0, end: int | None = None) -> None:
        self.data, self.position = data, position
        self.end = len(data) if end is None else end
        self.last_array = position  # where the numbers that were read last begin

    def error(self, message: str, position: int | None = None) -> InputError:
        line = 1 + self.data.count(b"\n", 0, self.position if position is None else position)
        return InputError(f"line {line}: {message}")

    def peek(self) -> bytes:
        """The next word; empty at the end."""
        match = _WORD.search(self.data, self.position, self.end)
        return match[0] if match else b""

    def word(self, what: str) -> bytes:
        match = _WORD.search(self.data, self.position, self.end)
        if not match:
            raise cut_short(f"it ends before {what}")
        self.position = match.end()
        return match[0]

    def expect(self, keyword: str) -> None:
        word = self.word(repr(keyword))
        if word != keyword.encode():
            if not self.peek():
                raise cut_short(f"it ends before {keyword!r}")
            raise self.error(f"expected {keyword!r} but found {shown(word)}. Correct the file.")

    def line(self) -> bytes:
        """The rest of the current line."""
        start = self.position
        self.position = self.data.find(b"\n", start, self.end) + 1 or self.end
        return self.data[start : self.position].strip()

    def count(self, what: str) -> int:
        word = self.word(what)
        if not word.isdigit() or len(word) > 18:
            raise self.error(f"{what} is {shown(word)}, which is not a count. Correct the file.")
        return int(word)

    def skip(self, count: int, what: str) -> None:
        """Move past `count` words."""
        if count:
            last = int(np.searchsorted(self._word_ends, self.position, "right")) + count - 1
            if last >= len(self._word_ends):
                raise cut_short(f"it ends inside {what}")
            self.position = int(self._word_ends[last])

    def numbers(self, dtype: type, what: str, count: int | None = None) -> np.ndarray:
        """The next `count` numbers, or all up to the next keyword."""
        start = self.position
        if count is None:
            self.position = self._next_keyword()
        else:
            self.skip(count, what)
        return self._parse(start, self.position, dtype, what)

    def rest(self, dtype: type, what: str) -> np.ndarray:
        start, self.position = self.position, self.end
        return self._parse(start, self.end, dtype, what)

    def check_last_number(self) -> None:
        """For formats with no end mark: refuse a last number that may have lost digits."""
        if self.data[-1:].isspace():
            return
        tail = self.data[max(self.last_array, self.end - 100_000) :]
        *others, last = tail.replace(b"=", b" ").split() or [b""]
        if not re.fullmatch(_REAL, last):
            return
        if not _looks_whole(last, {word for word in others if re.fullmatch(_REAL, word)}):
            raise self.error(
                f"the file may be cut short: it ends in {shown(last)} with no line break. "
                "If that number is complete, add a line break after it.",
                self.end,
            )

    @cached_property
    def _word_ends(self) -> np.ndarray:
        blank = np.append(np.frombuffer(self.data, np.uint8, self.end) <= ord(" "), True)
        return np.flatnonzero(blank[1:] > blank[:-1]) + 1

    @cached_property
    def _letters(self) -> bytes:
        return self.data.translate(_KEYWORD_LETTERS)

    def _next_keyword(self) -> int:
        """Where the next word starts that has a letter in it and is not a damaged number."""
        at = self.position
        while (at := self._letters.find(1, at, self.end)) >= 0:
            while at > self.position and not self.data[at - 1 : at].isspace():
                at -= 1
            word = Scanner(self.data, at, self.end).word("a keyword")
            if not word[:1].isalpha() or _NOT_FINITE.match(word):
                return at + len(word)  # leave it to `_parse` to say what is wrong
            return at
        return self.end

    def _parse(self, start: int, end: int, dtype: type, what: str) -> np.ndarray:
        self.last_array, text = start, self.data[start:end].strip()
        if not text:
            return np.empty(0, dtype)
        with warnings.catch_warnings():
            warnings.simplefilter("error", DeprecationWarning)  # how older NumPy reports junk
            try:
                values: np.ndarray | None = np.fromstring(text, dtype, sep=" ")
            except (ValueError, DeprecationWarning):
                values = None
        # NumPy takes a sign with no digits for an integer.
        lone_sign = dtype is not float and (
            b"+" in text or (b"-" in text and _LONE_MINUS.search(text))
        )
        if values is None or not np.isfinite(values).all() or lone_sign:
            self._check_words(start, end, dtype, what)
        if values is None or not np.isfinite(values).all():
            raise self.error(f"a number in {what} is too large to be finite. Correct it.", start)
        return values

    def _check_words(self, start: int, end: int, dtype: type, what: str) -> None:
        number = _REAL if dtype is float else _INTEGER
        good = re.compile(rb"(?:\s*+" + number + rb"(?!\S))*+").match(self.data, start, end)
        bad = _WORD.search(self.data, good.end() if good else start, end)
        if not bad:
            return
        if _NOT_FINITE.match(bad[0]):
            cause = "is not a finite number. Generate the mesh again."
        elif re.match(rb"[+-]?\d*,\d", bad[0]):
            cause = "has a decimal comma. Write numbers with a decimal point, and spaces between."
        elif bad.end() == len(self.data):
            cause = f"is not a whole number: the file looks cut short. {AGAIN}"
        else:
            cause = f"is not {'a number' if dtype is float else 'an integer'}. Correct the file."
        raise self.error(f"{shown(bad[0])} in {what} {cause}", bad.start())


def _looks_whole(last: bytes, others: set[bytes]) -> bool:
    """Whether a number with no line break after it is like the others of its array.

    It must not be the start of a longer one, and must occur again or have as many digits as any.
    """

    def length(word: bytes) -> int:
        return len(word.lstrip(b"+-"))

    def significant(word: bytes) -> int:
        return len(word.lower().partition(b"e")[0].replace(b".", b"").lstrip(b"+-0"))

    if any(word.startswith(last) and float(word) != float(last) for word in others):
        return False
    if last in others or length(last) >= max(map(length, others), default=0):
        return True
    exponents = any(b"e" in word.lower() for word in others)
    if exponents and re.match(rb"[+-]?[1-9](\D|$)", last):  # it may have lost its exponent
        return False
    return significant(last) >= max(map(significant, others))


def record_starts(widths: np.ndarray) -> np.ndarray:
    """Where the records start in a flat array of records of varying length.

    `widths[i]` is the length that a record would have if it started at i, and 0 or less if none
    can. The last start is that of a record that reaches the end, passes it, or cannot be.
    """
    size = len(widths)
    if size == 0:
        return np.empty(0, np.int64)
    first = int(widths[0])
    if first > 0 and (widths[::first] == first).all():
        return np.arange(0, size, first)
    # Each place points to the next record's; a graph search walks that chain at the speed of C.
    places = np.arange(size + 1, dtype=np.int32)
    following = places[:-1] + np.clip(widths, 0, size).astype(np.int32)
    following[following >= size] = 0
    chain = csr_array((np.ones(size), following, places), shape=(size, size))
    return breadth_first_order(chain, 0, return_predecessors=False).astype(np.int64)


def rows_at(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """values[start : start + width] for each start."""
    return np.lib.stride_tricks.sliding_window_view(values, width)[starts]


def look_up(table: dict[int, int], keys: np.ndarray) -> np.ndarray:
    """`table` applied to each key, with 0 for the keys that it lacks."""
    dense = np.zeros(max(table) + 3, np.int32)
    dense[np.array(list(table)) + 1] = list(table.values())
    return dense.take(keys + 1, mode="clip")
