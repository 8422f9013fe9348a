"""Doing several pieces of work at once."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Iterator
from typing import TypeVar

Work = TypeVar("Work")
Outcome = TypeVar("Outcome")


def at_once(
    jobs: int, next_work: Callable[[], Work | None], do: Callable[[Work], Outcome]
) -> Iterator[tuple[Work, Outcome]]:
    """Keep up to `jobs` pieces under way, and give each with its outcome as it ends. An exception in one is raised here.

    `next_work` is asked only after each outcome has been dealt with, so that can add work or stop it. An executor's
    threads would keep the process from ending on Ctrl-C, and these do not.
    """
    ended: queue.SimpleQueue[tuple[Work, Outcome] | BaseException] = queue.SimpleQueue()

    def run(work: Work) -> None:
        try:
            ended.put((work, do(work)))
        except BaseException as error:  # noqa: BLE001
            ended.put(error)

    under_way = 0
    while True:
        work = next_work() if under_way < jobs and ended.empty() else None
        if work is not None:
            threading.Thread(target=run, args=(work,), daemon=True).start()
            under_way += 1
            continue
        if not under_way:
            return
        result = ended.get()
        under_way -= 1
        if isinstance(result, BaseException):
            raise result
        yield result
