"""The prompt that each method of `url_context` sends, built from its checked arguments."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from pytest_urlcontext.evidence.canaries import CANARY_PROMPT
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT
from pytest_urlcontext.evidence.urls import extract_urls

__tracebackhide__ = True

# This prompt is part of every user's cassettes, so it never changes.
FETCH_PROMPT = "Read each URL below, and say in one sentence what it holds."

Urls = str | Iterable[str]


class Prompt(NamedTuple):
    """The text to send, and the URLs that it requests. `urls` is None where they are to be found in the text."""

    text: str
    urls: tuple[str, ...] | None


def for_fetch(urls: Urls, prompt: str | None = None) -> Prompt:
    """Give `prompt`, or else `FETCH_PROMPT`, followed by the URLs, one a line."""
    listed = _checked_urls(urls)
    if prompt is None:
        prompt = FETCH_PROMPT
    elif extract_urls(_checked_text(prompt)) == (prompt,):
        raise ValueError("the second argument is the prompt, and this one is a URL: pass several URLs as a list")
    return Prompt("\n".join([prompt, *listed]), listed)


def for_self_report(urls: Urls) -> Prompt:
    return for_fetch(urls, SELF_REPORT_PROMPT)


def for_canary(url: str) -> Prompt:
    if not isinstance(url, str):
        raise TypeError(f"read_canary takes one URL, as a string, not {type(url).__name__}")
    return for_fetch(url, CANARY_PROMPT)


def for_ask(prompt: str) -> Prompt:
    if not _checked_text(prompt).strip():
        raise ValueError("the prompt is empty")
    return Prompt(prompt, None)


def for_sample(urls: Urls, times: int) -> list[Prompt]:
    if isinstance(times, bool) or not isinstance(times, int) or times < 1:
        raise ValueError(f"times must be a whole number, 1 or more, not {times!r}")
    return [for_fetch(urls)] * times


def _checked_text(prompt: object) -> str:
    if not isinstance(prompt, str):
        raise TypeError(
            f"the prompt must be a string, not {type(prompt).__name__}; url_context.client sends other contents"
        )
    return prompt


def _checked_urls(urls: Urls) -> tuple[str, ...]:
    """Give one URL or several as a tuple, each stripped of white space. Raises ValueError or TypeError."""
    given = list(urls) if isinstance(urls, Iterable) and not isinstance(urls, str | bytes) else [urls]
    if not given or urls is None:
        raise ValueError("no URL was given: pass one URL or a list of them, or use ask() for a bare prompt")
    for url in given:
        if not isinstance(url, str):
            raise TypeError(f"a URL must be a string, not {type(url).__name__}")
        if not url.strip():
            raise ValueError("no URL was given: one of the strings is empty")
        line_count = len(url.strip().splitlines())
        url_count = sum("://" in word for word in url.split())
        if line_count > 1 or url_count > 1:
            raise ValueError("one string holds more than one URL or line: pass several URLs as a list")
    listed = [url.strip() for url in given]
    if isinstance(urls, set | frozenset):
        listed.sort()  # a set's order changes from run to run, and the cassette would not match
    return tuple(listed)
