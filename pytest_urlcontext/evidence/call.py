"""One model call, as the wire showed it: its retrievals, their statuses, its usage and its error."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    Field,
    InstanceOf,
    PlainSerializer,
    PlainValidator,
    computed_field,
)

from pytest_urlcontext.evidence import gaps
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.models import is_version_of
from pytest_urlcontext.evidence.pairing import Pair, pair_up, select, successful_urls
from pytest_urlcontext.evidence.redaction import fits_redacted
from pytest_urlcontext.evidence.status import Status, status_named

Api = Literal["generate_content", "interactions", "claude", "litellm"]
ErrorKind = Literal["rejected", "rate_limit", "daily_quota", "credential", "unavailable", "unreadable"]

# Our own statuses for an `ApiError`, where the model that --urlcontext-try asked for gave no answer.
UNKNOWN_MODEL = "UNKNOWN_MODEL"
REROUTED = "REROUTED"

# The finish reasons of an answer that ran into a limit, and was not continued.
_CUT_OFF = (
    "MAX_TOKENS",
    "max_tokens",
    "model_context_window_exceeded",
    "incomplete",
    "budget_exceeded",
    "length",
    "TOO_MANY_TOOL_CALLS",
    "CONTINUATION",
    "requires_continuation",
    "server_timeout",
)
# The finish reasons of an answer on which the model was still working.
_UNFINISHED = ("in_progress", "queued")
# A 404 that names one of these resources is not about the model.
_NO_SUCH_RESOURCE = re.compile(r"\b(File|CachedContent|[Ii]nteraction|[Tt]hread)\b")


class Frozen(BaseModel):
    """A pydantic model whose fields cannot be changed."""

    model_config = ConfigDict(frozen=True, defer_build=True)


class Retrieval(Frozen):
    """One attempt to read a URL, as reported. `error_code` is Claude's reason for an `ERROR`."""

    url: str | None
    status: Annotated[Status, PlainValidator(lambda value: status_named(str(value))), PlainSerializer(str)]
    error_code: str | None = None
    in_answer_to: tuple[str, ...] = ()
    """The URLs handed to the tool, where the API ties this retrieval to them and `url` is none of them."""
    text: str | None = Field(default=None, repr=False)
    """The page as the tool returned it. None where the API hides it, and for a PDF."""
    chars: int | None = None
    pdf_bytes: int | None = None
    retrieved_at: datetime.datetime | None = None
    age_days: float | None = None
    """How old the copy was when the response came."""


def handed_over_by_result(retrievals: Iterable[Retrieval]) -> dict[str | None, tuple[str, ...]]:
    """Map the URL of each result that came under another name to the URLs that the model handed to the tool."""
    return {each.url: each.in_answer_to for each in retrievals if each.in_answer_to}


class Usage(Frozen):
    """Token counts as reported: None where the response gave none."""

    prompt_tokens: int | None = None
    tool_tokens: int | None = None
    output_tokens: int | None = None
    thought_tokens: int | None = None
    total_tokens: int | None = None


class ApiError(Frozen):
    """Why a call has no answer. The kind `rejected` is a result; the others are outages."""

    kind: ErrorKind
    message: str
    code: int | None = None
    status: str | None = None
    retry_after: float | None = None
    expected: bool = False
    """Whether the test asked for this error, with `expect_api_error` or the stub."""

    @property
    def inconclusive(self) -> bool:
        """Whether this is an outage that the test did not ask for."""
        return self.kind != "rejected" and not self.expected

    @property
    def is_an_unknown_model(self) -> bool:
        """Whether the service says that it has no such model."""
        if self.code == 404:
            return _NO_SUCH_RESOURCE.search(self.message) is None
        from_litellm = self.code == 400 and "Invalid model name" in self.message
        return from_litellm or self.status == UNKNOWN_MODEL

    @property
    def head(self) -> str:
        """The code and the status, as far as there are any."""
        return " ".join(str(part) for part in (self.code, self.status) if part)

    def __str__(self) -> str:
        return f"{self.head}: {self.message}" if self.head else self.message


class Claim(Frozen):
    """What the model says of one URL. A field that it did not give in the asked form is None."""

    url: str
    retrieved: bool | None
    chars: int | None = None


@dataclass(frozen=True)
class RequestBodies:
    """All that a call gave the model: its request's body, earlier uploads and caches, and history that is stored."""

    bodies: tuple[Any, ...] = field(default=(), compare=False)


class LazyDigest:
    """A request's digest, which is worked out only if it is asked for. That takes long where the request is large."""

    def __init__(self, work_out: Callable[[], str]) -> None:
        self._work_out = work_out

    def __str__(self) -> str:
        return self._work_out()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str | LazyDigest) and str(self) == str(other)

    def __hash__(self) -> int:
        return hash(str(self))


class Call(Frozen):
    """A request to a model and its response. Continuation hops are one call."""

    api: Api = "generate_content"
    model: str | None = None
    model_version: str | None = None
    in_place_of: str | None = None
    """The model that the test asked for, where --urlcontext-try sent the call to `model` instead."""
    tool_enabled: bool = True
    requested_urls: tuple[str, ...] = ()
    mentioned_urls: tuple[str, ...] = ()
    """The request's other URLs: in the system instruction, in turns already answered, or with no scheme."""
    suggested_urls: tuple[str, ...] = ()
    """The URLs in the user's words that an earlier answer or a function's result gave: the model's own choice."""
    attempted_urls: tuple[str, ...] = ()
    """URLs that the model handed to the tool, where the API shows that."""
    retrievals: tuple[Retrieval, ...] = ()
    usage: Usage = Usage()
    finish_reason: str | None = None
    text: str = ""
    function_arguments: str = Field(default="", repr=False, exclude=True)
    """The strings and numbers that the model handed to the app's functions, one a line."""
    citations: tuple[str, ...] = ()
    search_queries: tuple[str, ...] = ()
    claims: tuple[Claim, ...] | None = None
    """None unless the call was a `self_report`; empty if its answer held no readable claim."""
    error: ApiError | None = None
    scripted: bool = False
    digest: str | InstanceOf[LazyDigest] = Field(
        default="", validation_alias=AliasChoices("digest", "request_digest"), repr=False, exclude=True
    )
    """What `request_digest` gives."""
    steady_digest: str | None = None
    """Like `request_digest`, but blind also to clocks, ids and what `ignore=` matches. It is set for comparisons."""
    api_version: str | None = None
    """The API's version, noted for a call whose model was not found, since the version may be the cause."""
    turn: int | None = None
    """Calls of one test with the same number are one turn. None in a turn of one call."""
    fixture: str | None = None
    """The shared fixture that made the call, by the name of its cassette."""
    hidden_fetches: int | None = 0
    """How many fetches the response does not show. None if there may be some, and it does not count them."""
    broke_off: bool = False
    """Whether the error came after the response had begun."""
    canaries: tuple[str, ...] = ()
    """The deepest true canary of each page, short of any hole."""
    missing_start: int | None = None
    """The offset of a page's shallowest canary that came back, if that is not its first. Of several, the greatest."""
    urls_without_the_tool: tuple[str, ...] = ()
    """The URLs in the user's words, if the call has no tool with which to read them."""
    was_mended: bool = False
    """Whether the call was rejected, and a later one that asked for the same pages was answered."""
    doubts: tuple[str, ...] = ()
    """What the response shows that puts a read in doubt."""
    has_a_hole_at_its_start: bool = False
    """Whether too many of a page's first canaries are missing for the model to have only left them out."""
    date: datetime.date | None = None
    """The day of the response, where that is known. A price goes by it."""
    is_a_repeat: bool = Field(default=False, repr=False, exclude=True)
    """Whether it was answered with the very response of an earlier call, from a cassette or from a proxy's cache."""
    sent: InstanceOf[RequestBodies] = Field(default=RequestBodies(), repr=False, exclude=True)
    raw: Any = Field(default=None, repr=False)
    """The response's JSON; a list of its events where there were several."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def request_digest(self) -> str:
        """A digest that is equal for requests which differ at most in their model."""
        return str(self.digest)

    def changed(self, **changes: Any) -> Call:
        """Give a copy with changes. Unlike `model_copy`, this does not carry over what was derived from the old fields."""
        return Call.model_construct(**{name: changes.get(name, getattr(self, name)) for name in Call.model_fields})

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        """A row for each URL that was requested or reported."""
        return pair_up(self.requested_urls, [(each.url, each.status) for each in self.retrievals])

    def status_of(self, url: str) -> Status:
        """Give the status of one of the call's URLs.

        Raises LookupError unless `url` names exactly one URL that the call requested or reported.
        """
        found = select(self.pairs, url)
        if not found:  # it may hold a secret that only the environment shows to be one
            found = [pair for pair in self.pairs if pair.requested and fits_redacted(url, pair.requested)]
        if len(found) != 1:
            known = ", ".join(pair.url for pair in self.pairs if pair.url) or "none"
            raise LookupError(f"{url!r} names {len(found)} of this call's URLs, which are: {known}")
        return found[0].status

    @property
    def read_urls(self) -> frozenset[str]:
        """The URLs that were `SUCCESS`, normalised."""
        return successful_urls(self.pairs)

    @property
    def intended_model(self) -> str | None:
        """The model that the test asked for, wherever the call went."""
        return self.in_place_of or self.model

    @property
    def served_by_another(self) -> bool:
        """Whether the response names a version that is not the model which the request named."""
        if self.model is None or self.model_version is None:
            return False
        return not is_version_of(self.model_version, self.model)

    @property
    def rejected(self) -> bool:
        """Whether the service refused the request, which is a result and not an outage."""
        return self.error is not None and self.error.kind == "rejected"

    @property
    def inconclusive(self) -> bool:
        """Whether the call met an outage that the test did not ask for."""
        return self.error is not None and self.error.inconclusive

    @computed_field  # type: ignore[prop-decorator]
    @property
    def read_depth(self) -> int | None:
        """The offset of the deepest true canary before any hole: a lower bound. None if no canary came back."""
        return max((canary.offset for text in self.canaries for canary in Canary.all_in(text)), default=None)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def gaps(self) -> tuple[str, ...]:
        """The reasons why the call's evidence is known to be partial."""
        found = [*self.lasting_gaps(self.pairs), *gaps.in_rows(self.pairs)]
        if self.turn is None and self.error is None and not self.shows_that_nothing_was_tried:
            found += gaps.unanswered(self.pairs, self.attempted_urls, handed_over_by_result(self.retrievals))
        return tuple(dict.fromkeys(found))

    @property
    def shows_that_nothing_was_tried(self) -> bool:
        """Whether the response is whole, of an API that lists each use of the tool, and lists none."""
        lists_each_use = self.api in ("claude", "interactions")
        is_whole = self.error is None and self.finish_reason not in (None, "pause_turn", *_CUT_OFF, *_UNFINISHED)
        return lists_each_use and is_whole and not (self.attempted_urls or self.retrievals or self.usage.tool_tokens)

    def lasting_gaps(self, pairs: Sequence[Pair]) -> Iterator[Gap]:
        """Give this call's gaps that no other call of its turn can close. `pairs` are the rows of the whole turn."""
        if self.hidden_fetches != 0:
            yield gaps.hidden_fetches(self.hidden_fetches)
        if self._lost_metadata(pairs):
            yield gaps.missing_metadata(pairs)
        elif self.api == "litellm" and not (self.error or self.retrievals or self.usage.total_tokens):
            yield gaps.NOT_PASSED_ON
        yield from (Gap(doubt, Hides.FETCHES, unlisted=None) for doubt in self.doubts)
        if self.has_a_hole_at_its_start:
            yield Gap(
                f"the page's start is missing: the first canary that came back is at {self.missing_start:,}",
                Hides.START,
            )
        if self.broke_off or self.finish_reason in _UNFINISHED:
            yield gaps.UNFINISHED

    def _lost_metadata(self, pairs: Sequence[Pair]) -> bool:
        """Say whether the tool may have run without the response showing what it tried."""
        if self.error or not self.tool_enabled:
            return False
        if self.finish_reason in _CUT_OFF and any(pair.status == Status.NOT_REPORTED for pair in pairs):
            return True
        if self.retrievals or self.attempted_urls or self.search_queries:
            return False
        if self.finish_reason == "content_filter":  # LiteLLM's proxy passes on nothing of such an answer
            return True
        if self.finish_reason in _CUT_OFF and self.billed_tool_tokens is None and self.api != "litellm":
            return True
        # An interaction lists every step, so one that only deals with a function has left nothing out.
        lists_its_steps = self.api == "interactions" and self.turn is not None and self.finish_reason not in _CUT_OFF
        return bool(self.usage.tool_tokens) and not lists_its_steps

    @property
    def billed_tool_tokens(self) -> int | None:
        """The tool tokens that markers count: 0 if the usage shows that the tool did not run, None if unknown."""
        if self.usage.tool_tokens is not None:
            return self.usage.tool_tokens
        if self.error:
            return None if self.error.inconclusive or self.broke_off else 0
        may_have_run = self.retrievals or self.attempted_urls or self.hidden_fetches != 0
        says_nothing = self.finish_reason in _UNFINISHED or self.usage == Usage() or self.api == "litellm"
        return None if may_have_run or says_nothing else 0

    @property
    def billed_total_tokens(self) -> int | None:
        """The total that markers count: 0 for a call that was rejected outright, None if unknown."""
        if self.usage.total_tokens is None and self.rejected and not self.broke_off:
            return 0
        return self.usage.total_tokens
