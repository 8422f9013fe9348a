"""One model call, as the wire showed it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from pytest_urlcontext.evidence.pairing import Pair, pair_up, select
from pytest_urlcontext.evidence.status import Status, status_named
from pytest_urlcontext.evidence.urls import normalise

Api = Literal["generate_content", "interactions", "claude"]
ErrorKind = Literal["rejected", "rate_limit", "daily_quota", "credential", "unavailable", "unreadable"]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True)


class Retrieval(Frozen):
    """One attempt to read a URL, as reported. `error_code` is Claude's reason for an `ERROR`."""

    url: str | None
    status: Annotated[Status, PlainValidator(lambda value: status_named(str(value))), PlainSerializer(str)]
    error_code: str | None = None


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
    """The test asked for this error, with `expect_api_error` or the stub."""

    @property
    def inconclusive(self) -> bool:
        return self.kind != "rejected" and not self.expected

    def __str__(self) -> str:
        head = " ".join(str(part) for part in (self.code, self.status) if part)
        return f"{head}: {self.message}" if head else self.message


class Claim(Frozen):
    """What the model says of one URL. A field that it did not give in the asked form is None."""

    url: str
    retrieved: bool | None
    chars: int | None = None


class Call(Frozen):
    """A request to a model and its response. Continuation hops are one call."""

    api: Api = "generate_content"
    model: str | None = None
    model_version: str | None = None
    tool_enabled: bool = True
    requested_urls: tuple[str, ...] = ()
    attempted_urls: tuple[str, ...] = ()
    """URLs that the model handed to the tool, where the API shows that."""
    retrievals: tuple[Retrieval, ...] = ()
    usage: Usage = Usage()
    finish_reason: str | None = None
    text: str = ""
    citations: tuple[str, ...] = ()
    search_queries: tuple[str, ...] = ()
    claims: tuple[Claim, ...] | None = None
    """None unless the call was a `self_report`; empty if its answer held no readable claim."""
    error: ApiError | None = None
    scripted: bool = False
    request_digest: str = ""
    """The same for requests that differ at most in their model."""
    raw: Any = Field(default=None, repr=False)
    """The response's JSON; a list of its events where there were several."""

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        """A row for each URL that was requested or reported."""
        return pair_up(self.requested_urls, [(each.url, each.status) for each in self.retrievals])

    def status_of(self, url: str) -> Status:
        """Raises LookupError unless `url` names one URL that the call requested or reported."""
        found = select(self.pairs, url)
        if len(found) != 1:
            known = ", ".join(pair.url for pair in self.pairs if pair.url) or "none"
            raise LookupError(f"{url!r} names {len(found)} of this call's URLs, which are: {known}")
        return found[0].status

    @property
    def read_urls(self) -> frozenset[str]:
        """The URLs that were `SUCCESS`, normalised."""
        return frozenset(normalise(p.url) for p in self.pairs if p.url and p.status == Status.SUCCESS)

    @property
    def rejected(self) -> bool:
        return self.error is not None and self.error.kind == "rejected"

    @property
    def inconclusive(self) -> bool:
        return self.error is not None and self.error.inconclusive

    @property
    def billed_tool_tokens(self) -> int | None:
        """The tool tokens that markers count: 0 if the usage shows that the tool did not run, None if unknown."""
        if self.usage.tool_tokens is not None:
            return self.usage.tool_tokens
        if self.error:
            return None if self.error.inconclusive else 0
        unfinished = self.finish_reason in ("in_progress", "queued")
        return None if self.retrievals or self.attempted_urls or unfinished or self.usage == Usage() else 0

    @property
    def billed_total_tokens(self) -> int | None:
        """The total that markers count: 0 for a rejected call, None if unknown."""
        return (self.usage.total_tokens or 0) if self.rejected else self.usage.total_tokens


def by_request(calls: Iterable[Call]) -> list[list[Call]]:
    """The calls, with those of identical requests together."""
    groups: dict[tuple[str | None, str], list[Call]] = {}
    for call in calls:
        groups.setdefault((call.model, call.request_digest), []).append(call)
    return list(groups.values())
