"""One turn in words and rows, as every kind of report shows it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.pairing import Pair
from pytest_urlcontext.evidence.turn import Turn, pages_read_instead, turns_of
from pytest_urlcontext.report.text import excerpt, number

_OTHER_TOKENS = {
    "prompt": "prompt_tokens",
    "thought": "thought_tokens",
    "output": "output_tokens",
    "total": "total_tokens",
}
_CLAIM_WORDS = {True: "read", False: "not read", None: "unreadable"}


def titled(calls: Sequence[Call]) -> list[tuple[str, Turn]]:
    """Give each of a test's turns with a title, such as "call 2: gemini-2.5-flash, scripted"."""
    indexes = {id(call): str(index) for index, call in enumerate(calls, start=1)}
    titled_turns = []
    for turn in turns_of(calls):
        numbers = ", ".join(indexes[id(call)] for call in turn.calls)
        which = f"call {numbers}" if turn.first is turn.last else f"calls {numbers} (one turn)"
        title = f"{which}: {_served_model(turn.last)}"
        if turn.first.scripted:
            title += ", scripted"
        if turn.first.fixture:
            title += ", in a shared fixture"
        titled_turns.append((title, turn))
    return titled_turns


def _served_model(call: Call) -> str:
    if call.model and call.model_version not in (None, call.model):
        return f"{call.model} (served by {call.model_version})"
    return call.model or call.model_version or "unknown model"


def facts(turn: Turn, answer_length: int) -> dict[str, str]:
    """Give what is worth saying of a turn besides its URLs' statuses, each fact under its name."""
    if turn.error:
        found = {"error": excerpt(str(turn.error), 400), "requested": excerpt(" ".join(turn.requested_urls))}
    else:
        found = {
            "partial": "; ".join(turn.gaps),
            "pages": _pages_line(turn.retrievals),
            "read depth": turn.depth_in_words or "",
            "tokens": _token_line(turn),
            "claimed size": claimed_size(turn) or "",
            "searched for": "; ".join(query for call in turn.calls for query in call.search_queries),
            "finish reason": turn.last.finish_reason or "none",
            "answer": excerpt(turn.last.text, answer_length) or "none",
        }
    return {name: fact for name, fact in found.items() if fact}


def _pages_line(retrievals: Sequence[Retrieval]) -> str:
    """List the pages whose size or age is known, with those figures."""
    pages = []
    for retrieval in retrievals:
        known = []
        if retrieval.chars is not None:
            known.append(f"{retrieval.chars:,} characters")
        if retrieval.age_days is not None:
            known.append(f"{retrieval.age_days:,.1f} days old")
        if known:
            pages.append(f"{retrieval.url} ({', '.join(known)})")
    return "; ".join(pages)


def _token_line(turn: Turn) -> str:
    parts = [f"{number(turn.tool_tokens)} tool"]
    for name, field in _OTHER_TOKENS.items():
        counts = [getattr(call.usage, field) for call in turn.calls]
        known = [count for count in counts if count is not None]
        if known:
            parts.append(f"{sum(known):,} {name}")
    return ", ".join(parts)


def url_rows(turn: Turn) -> list[list[str]]:
    """Give the table of a turn's URLs: a heading, and a row for each URL.

    A self-report has one more column, in which the model's claim stands beside the status.
    """
    error_codes = {retrieval.url: retrieval.error_code for retrieval in turn.retrievals if retrieval.error_code}
    substitutes = pages_read_instead(turn)
    is_self_report = turn.last.claims is not None
    heading = ["status", "requested", "reported"]
    if is_self_report:
        heading.insert(1, "claim")
    rows = [heading]
    for pair in _in_table_order(turn.pairs, substitutes):
        is_substitute = pair in substitutes.values()
        row = [_status_cell(pair, error_codes), _requested_cell(pair, is_substitute), _reported_cell(pair)]
        if is_self_report:
            row.insert(1, _claim_cell(turn.last, pair.url))
        rows.append(row)
    return rows


def _in_table_order(pairs: Sequence[Pair], substitutes: Mapping[Pair, Pair]) -> Iterator[Pair]:
    """Give the pairs, with each page that was perhaps read instead of a requested URL directly after that URL."""
    for pair in pairs:
        if pair in substitutes.values():
            continue
        yield pair
        if pair in substitutes:
            yield substitutes[pair]


def _status_cell(pair: Pair, error_codes: Mapping[str | None, str]) -> str:
    if pair.status == "ERROR" and pair.reported in error_codes:
        return f"{pair.status} ({error_codes[pair.reported]})"
    return str(pair.status)


def _requested_cell(pair: Pair, is_substitute: bool) -> str:
    if pair.requested:
        return pair.requested
    return "(perhaps the one above)" if is_substitute else "-"


def _reported_cell(pair: Pair) -> str:
    if pair.reported is None:
        return "-" if pair.status == "NOT_REPORTED" else "(no URL)"
    return "same" if pair.reported == pair.requested else pair.reported


def _claim_cell(call: Call, url: str | None) -> str:
    phrases = []
    for claim in call.claims or ():
        if claim.url != url:
            continue
        phrase = _CLAIM_WORDS[claim.retrieved]
        if claim.chars is not None:
            phrase += f", {claim.chars:,} chars"
        phrases.append(phrase)
    return " and ".join(phrases) or "none"


def claimed_size(turn: Turn) -> str | None:
    """Say how many characters a self-report claims to have read, beside its tool tokens. None if it gave no size."""
    sizes = [claim.chars for claim in turn.last.claims or () if claim.chars is not None]
    if not sizes:
        return None
    return f"{sum(sizes):,} characters, for {number(turn.tool_tokens)} tool tokens"
