"""What `urlcontext check` says and asks on the standard error: the cost, the user's consent, and its progress."""

from __future__ import annotations

import math
import shutil
import sys
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.check.run import Pace, requests_for
from pytest_urlcontext.cli.arguments import LARGEST_BATCH
from pytest_urlcontext.client.claude import NO_PACKAGE, has_a_credential
from pytest_urlcontext.client.credentials import has_claude_key, has_gemini_key, uses_vertex
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.recording.quota import seconds_between_requests
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import Secrets

_A_FREE_DAY = 20
"""The requests that the free tier allows in a day, and the most that are made without a yes from the user."""
_QUICKEST_CALL = 1

_WIDEST_BAR = 100
_BAR = "{desc} {n_fmt}/{total_fmt} |{bar}| {remaining} left{postfix}"


class Cost:
    """The requests that some pages need, and the least time that those take."""

    def __init__(self, pages: Sequence[Page], pace: Pace, may_batch: bool) -> None:
        self._pace = pace
        self._could_batch_more = may_batch and pace.batch < LARGEST_BATCH
        self.by_model: Counter[str] = Counter()
        for request in requests_for(pages, pace.batch):
            self.by_model[request[0].model] += request[0].requests_needed
        self.total = self.by_model.total()

    @property
    def requests_in_words(self) -> str:
        more = ", and one more for each page that a batch does not read" if self._pace.batch > 1 else ""
        return counted(self.total, "request") + more

    @property
    def time_in_words(self) -> str:
        """The least time, and for more than the free tier's day what it takes there."""
        most = max(self.by_model.values(), default=0)
        by_jobs = math.ceil(self.total / self._pace.jobs) * _QUICKEST_CALL
        by_rpm = (most - 1) * seconds_between_requests(self._pace.rpm) + _QUICKEST_CALL
        words = f"That takes at least {_duration(max(by_jobs, by_rpm))}"
        on_gemini = max((count for model, count in self.by_model.items() if not is_claude(model)), default=0)
        if on_gemini > _A_FREE_DAY:
            fewer = f"--sample N or --batch {LARGEST_BATCH}" if self._could_batch_more else "--sample N"
            days = math.ceil(on_gemini / _A_FREE_DAY)
            words += f", or {days:,} days at a free tier's {_A_FREE_DAY} a day ({fewer} makes fewer)"
        return words

    def get_consent(self, has_said_yes: bool, can_ask: bool) -> None:
        """Make sure that the requests can be made, and ask first if they are many.

        Raises InputError, which names all that is lacking.
        """
        cost = f"this makes {self.requests_in_words}, charged to your quota"
        lacking = [each for model in self.by_model for each in _lacking_for(model)]
        needs_a_yes = self.total > _A_FREE_DAY and not has_said_yes
        if needs_a_yes and not can_ask:
            lacking.append(f"add --yes to go ahead. {self.time_in_words}")
        if lacking:
            raise InputError(f"{cost}; {'; '.join(dict.fromkeys(lacking))}")
        if needs_a_yes:
            answer = _answer_to(f"{cost.capitalize()}. {self.time_in_words}.\nGo ahead? [y/N] ")
            if answer.strip().lower() not in ("y", "yes"):
                raise InputError("no request was made")


def _answer_to(question: str) -> str:
    """Give the line that the user types. Ctrl-C or Ctrl-D leaves the question's line open, so it is ended here."""
    answer = ""
    try:
        print(question, end="", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
    finally:
        if not answer:
            print(file=sys.stderr)
    return answer


def _lacking_for(model: str) -> Iterator[str]:
    """Say what must be installed or set before `model` can be asked."""
    if is_claude(model):
        if find_spec("anthropic") is None:
            yield NO_PACKAGE
        if not (has_a_credential() if find_spec("anthropic") else has_claude_key()):
            yield "it needs a key: set ANTHROPIC_API_KEY"
    elif not (has_gemini_key() or uses_vertex()):
        yield "it needs a key: set GEMINI_API_KEY"


def _duration(seconds: float) -> str:
    if seconds < 120:
        return counted(int(seconds), "second")
    if seconds < 2 * 3600:
        return counted(int(seconds / 60), "minute")
    return counted(int(seconds / 3600), "hour")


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
