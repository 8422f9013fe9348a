"""One turn in words and rows, as every kind of report shows it."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.pairing import Pair
from pytest_urlcontext.evidence.read_as import pages_read_instead
from pytest_urlcontext.evidence.turn import Turn, turns_of
from pytest_urlcontext.report.text import excerpt, number

_OTHER_TOKENS = {
    "prompt": "prompt_tokens",
    "thought": "thought_tokens",
    "output": "output_tokens",
    "total": "total_tokens",
}


def titled(calls: Sequence[Call]) -> list[tuple[str, Turn]]:
    """A test's turns, each under the places of its calls."""
    places = {id(call): str(place) for place, call in enumerate(calls, start=1)}
    found = []
    for turn in turns_of(calls):
        numbers = ", ".join(places[id(call)] for call in turn.calls)
        title = f"call {numbers}" if turn.first is turn.last else f"calls {numbers} (one turn)"
        notes = ", scripted" * turn.first.scripted + ", in a shared fixture" * bool(turn.first.fixture)
        found.append((f"{title}: {_served_model(turn.last)}{notes}", turn))
    return found


def _served_model(call: Call) -> str:
    if call.model and call.model_version not in (None, call.model):
        return f"{call.model} (served by {call.model_version})"
    return call.model or call.model_version or "unknown model"


def facts(turn: Turn, answer_length: int) -> dict[str, str]:
    """What is worth saying of a turn besides its URLs' statuses."""
    if turn.error:
        found = {"error": excerpt(str(turn.error), 400), "requested": excerpt(" ".join(turn.requested_urls))}
    else:
        found = {
            "partial": "; ".join(turn.gaps),
            "pages": "; ".join(filter(None, map(_page_line, turn.retrievals))),
            "read depth": f"{turn.read_depth:,} characters" if turn.read_depth else "",
            "tokens": _token_line(turn),
            "claimed size": claimed_size(turn) or "",
            "searched for": "; ".join(query for call in turn.calls for query in call.search_queries),
            "finish reason": turn.last.finish_reason or "none",
            "answer": excerpt(turn.last.text, answer_length) or "none",
        }
    return {name: fact for name, fact in found.items() if fact}


def _page_line(page: Retrieval) -> str | None:
    known = [] if page.chars is None else [f"{page.chars:,} characters"]
    known += [] if page.age_days is None else [f"{page.age_days:,.1f} days old"]
    return f"{page.url} ({', '.join(known)})" if known else None


def _token_line(turn: Turn) -> str:
    parts = [f"{number(turn.tool_tokens)} tool"]
    for name, field in _OTHER_TOKENS.items():
        if counts := [count for call in turn.calls if (count := getattr(call.usage, field)) is not None]:
            parts.append(f"{sum(counts):,} {name}")
    return ", ".join(parts)


def url_rows(turn: Turn) -> list[list[str]]:
    """A heading and a row for each URL. A self-report's claim stands beside the status."""
    codes = {each.url: each.error_code for each in turn.retrievals if each.error_code}
    substitutes = pages_read_instead(turn)
    pairs = [
        each
        for pair in turn.pairs
        if pair not in substitutes.values()
        for each in (pair, substitutes.get(pair))
        if each
    ]
    rows = [["status", "requested", "reported"]]
    for pair in pairs:
        code = codes.get(pair.reported) if pair.status == "ERROR" else None
        requested = pair.requested or ("(perhaps the one above)" if pair in substitutes.values() else "-")
        rows.append([f"{pair.status} ({code})" if code else str(pair.status), requested, _reported(pair)])
    if turn.last.claims is not None:
        for row, claim in zip(rows, ["claim", *(_claim(turn.last, pair.url) for pair in pairs)], strict=True):
            row.insert(1, claim)
    return rows


def _reported(pair: Pair) -> str:
    if pair.reported is None:
        return "-" if pair.status == "NOT_REPORTED" else "(no URL)"
    return "same" if pair.reported == pair.requested else pair.reported


def _claim(call: Call, url: str | None) -> str:
    words = {True: "read", False: "not read", None: "unreadable"}
    claims = [claim for claim in call.claims or () if claim.url == url]
    sizes = ["" if claim.chars is None else f", {claim.chars:,} chars" for claim in claims]
    return " and ".join(words[claim.retrieved] + size for claim, size in zip(claims, sizes, strict=True)) or "none"


def claimed_size(turn: Turn) -> str | None:
    sizes = [claim.chars for claim in turn.last.claims or () if claim.chars is not None]
    return f"{sum(sizes):,} characters, for {number(turn.tool_tokens)} tool tokens" if sizes else None
