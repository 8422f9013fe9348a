"""The instructions that a replay takes, as a share of cassetter's. Unlike its time, that count repeats."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from benchmarks import large, stacks
from benchmarks.runner import Suite
from tests.support.replies import like_the_service
from tests.support.service import Seen, Service

_MORE_TESTS = 100
_MORE_LARGE_TESTS = 2


class _Counts(NamedTuple):
    """The instructions of a whole run of one test, and those of each further test."""

    first: float
    each_more: float


def compare(make: Callable[..., Suite], service: Service) -> None:
    if shutil.which("valgrind") is None:
        print("instructions are not counted, since valgrind is not on PATH")
        return

    def count(stack: stacks.Stack, more: int, respond: Callable[[Seen], object]) -> _Counts:
        service.respond = respond
        suites = {tests: make(stack, tests) for tests in (1, 1 + more)}
        with ThreadPoolExecutor() as pool:
            one, many = pool.map(lambda tests: suites[tests].instructions(tests), suites)
        if service.seen:
            raise SystemExit("a counted run went to the server instead of replaying")
        return _Counts(one, (many - one) / more)

    field = (stacks.OURS, stacks.OWN_CLIENT, stacks.CASSETTER, stacks.FLOOR)
    ours, own_client, cassetter, floor = (count(stack, _MORE_TESTS, like_the_service) for stack in field)
    our_chat, their_chat = (
        count(stack, _MORE_LARGE_TESTS, large.respond) for stack in large.stacks_for(large.LONG_CHAT)
    )
    our_pdf, their_pdf = (count(stack, _MORE_LARGE_TESTS, large.respond) for stack in large.stacks_for(large.LARGE_PDF))
    rows = {
        "one more small test, with url_context": (ours.each_more, cassetter.each_more),
        "one more small test, with the app's own client": (own_client.each_more, cassetter.each_more),
        "the floor: on an in-memory transport, without us": (floor.each_more, cassetter.each_more),
        "one more chat of 40 turns": (our_chat.each_more, their_chat.each_more),
        "one more call with a 10 MB inline PDF": (our_pdf.each_more, their_pdf.each_more),
        "a whole run of one test, with url_context": (ours.first, cassetter.first),
        "a whole run of one test, with the app's own client": (own_client.first, cassetter.first),
    }
    print(f"{'millions of instructions at replay':52}{'ours':>9}{'cassetter':>11}{'share':>8}")
    for name, (our_count, their_count) in rows.items():
        print(f"{name:52}{our_count / 1e6:9,.1f}{their_count / 1e6:11,.1f}{our_count / their_count:8.2f}", flush=True)
