"""What `urlcontext check` says while it works. All of it goes to the standard error."""

from __future__ import annotations

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import Secrets

_WIDEST_BAR = 100
_BAR = "{desc} {n_fmt}/{total_fmt} |{bar}| {remaining} left{postfix}"


class Progress:
    """Shows a terminal a bar with the time left, and gives a log a plain line for each page."""

    def __init__(self) -> None:
        self._scrub = Secrets().scrub
        self._lock = threading.Lock()
        self._bar: Any = None

    def say(self, message: str) -> None:
        """Print a line, scrubbed of secrets. Any thread may."""
        line = visible(self._scrub(message))
        with self._lock:
            if self._bar is None:
                print(line, file=sys.stderr, flush=True)
            else:
                self._bar.write(line, file=sys.stderr)

    @contextmanager
    def counting(self, doing: str, total: int) -> Iterator[Callable[[str, bool], None]]:
        """Give a function to call as each of `total` things is done, with its line and whether it went wrong."""
        done = wrong = 0

        def count(line: str, went_wrong: bool) -> None:
            nonlocal done, wrong
            done += 1
            wrong += went_wrong
            if self._bar is None:
                self.say(f"[{done}/{total}] {line}")
                return
            with self._lock:
                self._bar.set_postfix_str(f"{wrong:,} not read" if wrong else "", refresh=False)
                self._bar.update()

        if total and sys.stderr.isatty():
            from tqdm import tqdm

            width, height = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that has no size
            width = min(width - 1, _WIDEST_BAR)
            self._bar = tqdm(
                desc=doing,
                total=total,
                file=sys.stderr,
                bar_format=_BAR,
                leave=False,
                ncols=width,
                nrows=height,
                smoothing=0,
            )
        try:
            yield count
        finally:
            with self._lock:
                if self._bar is not None:
                    self._bar.close()
                self._bar = None
