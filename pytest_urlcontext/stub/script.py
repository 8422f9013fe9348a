"""The object that the `url_context_stub` fixture gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self

from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, Canary
from pytest_urlcontext.evidence.pairing import same_pages
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.expectation import error_code, known_status, url_or_pattern, whole_number
from pytest_urlcontext.stub import responses
from pytest_urlcontext.stub.responses import Page
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.http.messages import Response

__tracebackhide__ = True

_MOST_URLS = 20
_DEFAULT_TOKENS = {Status.SUCCESS: 1000}
_FAILURE_TOKENS = 150


@dataclass
class _Error:
    code: int
    message: str
    status: str | None
    quota: str
    times: int | None


class UrlContextStub:
    """Answers the test's Gemini calls from a script. It shows how an app copes, and nothing about the service.

    Each method returns the stub, so that they chain.
    """

    def __init__(self) -> None:
        self._pages: dict[str, Page] = {}
        self._answer: tuple[str, str] | None = None
        self._errors: list[_Error] = []

    def page(self, url: str, status: str = "SUCCESS", tokens: int | None = None, text: str | None = None) -> Self:
        """Say how reading `url` ends. `NOT_REPORTED` leaves it out of the metadata.

        `tokens` is what it adds to the tool tokens: by default 1,000 for a success, and 150 otherwise.
        Unless `answer` says otherwise, the model quotes the `text` of a page that it read, or lists its canaries.
        """
        outcome = known_status(status)
        cost = _DEFAULT_TOKENS.get(outcome, _FAILURE_TOKENS) if tokens is None else whole_number("tokens", tokens)
        if not isinstance(text, str | None):
            raise TypeError(f"text must be the page as a string, not {type(text).__name__}")
        self._pages[normalise(url_or_pattern("url", url))] = Page(url, outcome, cost, text)
        return self

    def answer(self, text: str, finish_reason: str = "STOP") -> Self:
        """Set the model's answer from now on. `finish_reason` is generateContent's name for it."""
        if not isinstance(text, str) or not isinstance(finish_reason, str) or not finish_reason:
            raise TypeError("text and finish_reason must be strings, such as answer('Hello.', 'MAX_TOKENS')")
        self._answer = (text, finish_reason.upper())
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
        """Fail the next `times` calls, or all of them. `quota` is the one that a 429 says is spent."""
        if quota not in ("day", "minute"):
            raise ValueError(f"quota must be 'day' or 'minute', not {quota!r}")
        self._errors.append(_Error(error_code(code), message, status, quota, times and whole_number("times", times)))
        return self

    def _respond(self, request: ModelRequest) -> Response:
        """Raises LookupError, with the lines of a message, for what the script does not cover."""
        if request.endpoint.api not in ("generate_content", "interactions"):
            raise LookupError("url_context_stub answers only Gemini's generateContent and Interactions calls.")
        if error := next((each for each in self._errors if each.times != 0), None):
            error.times = error.times and error.times - 1
            return responses.error(request, error.code, error.message, error.status, error.quota)
        if len(request.urls) > _MOST_URLS:
            return responses.error(
                request, 400, f"Number of urls to lookup exceeds the limit ({len(request.urls)} > {_MOST_URLS})."
            )
        found = same_pages(request.urls, self._pages)
        if missing := [url for url in request.urls if normalise(url) not in found]:
            raise LookupError(
                f"url_context_stub has no page for {', '.join(missing)}. Add:",
                *(f"  url_context_stub.page({url!r})" for url in missing),
            )
        # The service keeps no order. Backwards is never the request's, and is the same in every run.
        pages = [self._pages[found[normalise(url)]]._replace(url=url) for url in reversed(request.urls)]
        return responses.answer(request, pages, *self._answer or (_from_pages(request, pages), "STOP"))


def _from_pages(request: ModelRequest, pages: list[Page]) -> str:
    text = "\n\n".join(page.text for page in reversed(pages) if page.text and page.status == Status.SUCCESS)
    if any(prompt.startswith(CANARY_PROMPT) for prompt in request.conversation.prompts):
        text = "\n".join(map(str, Canary.all_in(text)))
    return text or "This is a scripted answer."
