"""The object that the `url_context_stub` fixture gives."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from pytest_urlcontext.client import responses
from pytest_urlcontext.client.responses import Page, Step
from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, Canary
from pytest_urlcontext.evidence.pairing import same_pages
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.markers.expectation import error_code, known_status, url_or_pattern, whole_number
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.providers.request import ModelRequest

__tracebackhide__ = True

_MOST_URLS = 20
_SUCCESS_TOKENS = 1000
_FAILURE_TOKENS = 150


@dataclass
class _ScriptedError:
    code: int
    message: str
    status: str | None
    quota: str
    times_left: int | None
    """How many more calls are to fail with this error. None is all of them."""


class UrlContextStub:
    """Answers the test's Gemini calls from a script. It shows how an app copes, and nothing about the service.

    Each method returns the stub, so that the methods can be chained.
    """

    def __init__(self) -> None:
        self._pages: dict[str, Page] = {}
        self._steps: list[Step] = []
        self._steps_taken = 0
        self._read_in_this_turn: set[str] = set()
        self._errors: list[_ScriptedError] = []

    def page(self, url: str, status: str = "SUCCESS", tokens: int | None = None, text: str | None = None) -> Self:
        """Say how reading `url` ends. The status `NOT_REPORTED` leaves the URL out of the metadata.

        `tokens` is what the page adds to the tool tokens: by default 1,000 for a success, and 150 otherwise.
        Unless `answer` says otherwise, the model quotes the `text` of a page that it read, or lists its canaries.
        """
        outcome = known_status(status)
        default_tokens = _SUCCESS_TOKENS if outcome == Status.SUCCESS else _FAILURE_TOKENS
        cost = default_tokens if tokens is None else whole_number("tokens", tokens)
        if not isinstance(text, str | None):
            raise TypeError(f"text must be the page as a string, not {type(text).__name__}")
        key = normalise(url_or_pattern("url", url))
        self._pages[key] = Page(url, outcome, cost, text)
        return self

    def answer(self, text: str, finish_reason: str = "STOP") -> Self:
        """Add a step in which the model answers. Give `finish_reason` as generateContent names it.

        Calls take the steps in order, and the last one repeats.
        """
        if not isinstance(text, str) or not isinstance(finish_reason, str) or not finish_reason:
            raise TypeError("text and finish_reason must be strings, such as answer('Hello.', 'MAX_TOKENS')")
        self._steps.append(Step(text, finish_reason.upper()))
        return self

    def function_call(self, name: str, args: Mapping[str, Any] | None = None) -> Self:
        """Add a step in which the model asks the app to run the function `name`."""
        if not isinstance(name, str) or not name or not isinstance(args, Mapping | None):
            raise TypeError("it takes a name and a dict, such as function_call('search', {'query': 'soup'})")
        self._steps.append(
            Step(
                "",
                "STOP",
                {"id": f"call-{len(self._steps)}", "name": name, "args": json.loads(json.dumps(dict(args or {})))},
            )
        )
        return self

    def error(
        self,
        code: int,
        message: str = "This is a scripted error.",
        *,
        status: str | None = None,
        quota: Literal["day", "minute"] = "day",
        times: int | None = None,
    ) -> Self:
        """Fail the next `times` calls, or all of them. `quota` is the quota that a 429 says is spent."""
        if quota not in ("day", "minute"):
            raise ValueError(f"quota must be 'day' or 'minute', not {quota!r}")
        code = error_code(code)
        if times is not None:
            times = whole_number("times", times)
        self._errors.append(_ScriptedError(code, message, status, quota, times))
        return self

    def _respond(self, request: ModelRequest) -> Response:
        """Give the scripted response to a request.

        Raises LookupError, with the lines of a message, if the script does not cover the request.
        """
        if request.endpoint.api not in ("generate_content", "interactions"):
            raise LookupError("url_context_stub answers only Gemini's generateContent and Interactions calls.")
        error = self._take_error()
        if error:
            return responses.error(request, error.code, error.message, error.status, error.quota)
        if len(request.urls) > _MOST_URLS:
            return responses.error(
                request, 400, f"Number of urls to lookup exceeds the limit ({len(request.urls)} > {_MOST_URLS})."
            )
        if not request.conversation.has_a_function_result:
            self._read_in_this_turn.clear()
        pages = [page for page in self._pages_for(request) if page.url not in self._read_in_this_turn]
        if not self._steps:
            return responses.answer(request, pages, Step(_default_answer(request, pages), "STOP"))
        self._steps_taken = min(self._steps_taken + 1, len(self._steps))
        step = self._steps[self._steps_taken - 1]
        if step.function:
            self._read_in_this_turn.update(page.url for page in pages)
        return responses.answer(request, pages, step)

    def _take_error(self) -> _ScriptedError | None:
        """Give the first error that is not used up, and count this use of it."""
        for error in self._errors:
            if error.times_left == 0:
                continue
            if error.times_left:
                error.times_left -= 1
            return error
        return None

    def _pages_for(self, request: ModelRequest) -> list[Page]:
        """Give the scripted page for each URL of a request. Raises LookupError if a URL has no page."""
        keys = same_pages(request.urls, self._pages)
        missing = [url for url in request.urls if normalise(url) not in keys]
        if missing:
            raise LookupError(
                f"url_context_stub has no page for {', '.join(missing)}. Add:",
                *(f"  url_context_stub.page({url!r})" for url in missing),
            )
        pages = []
        # The service keeps no order. Backwards is never the request's order, and is the same in every run.
        for url in reversed(request.urls):
            page = self._pages[keys[normalise(url)]]
            pages.append(page._replace(url=url))
        return pages


def _default_answer(request: ModelRequest, pages: list[Page]) -> str:
    """Quote the pages that were read, in the request's order. If the prompt asks for canaries, list only those."""
    text = "\n\n".join(page.text for page in reversed(pages) if page.text and page.status == Status.SUCCESS)
    if any(prompt.startswith(CANARY_PROMPT) for prompt in request.conversation.prompts):
        text = "\n".join(map(str, Canary.all_in(text)))
    return text or "This is a scripted answer."
