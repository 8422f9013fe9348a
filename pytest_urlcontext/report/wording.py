"""The short phrases for tests, changes and cassettes that every kind of report uses."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import CassetteInfo, Change, Result
from pytest_urlcontext.evidence.turn import Turn, sum_if_known, turns_of
from pytest_urlcontext.markers.expectation import counted


def statuses(calls: Sequence[Call]) -> Counter[str]:
    """Count the URLs that had each status. A turn with no answer counts once, by its error."""
    counts: Counter[str] = Counter()
    for turn in turns_of(call for call in calls if not call.was_mended):
        if turn.inconclusive:
            counts["inconclusive"] += 1
        elif turn.error:
            counts[f"rejected {turn.error.code}"] += 1
        else:
            counts.update(str(pair.status) for pair in turn.pairs)
    return counts


def status_summary(calls: Sequence[Call]) -> str:
    """Say how many URLs had each status, with the successes first, as in "2 SUCCESS, 1 ERROR"."""
    if not calls:
        return "no call"
    counts = statuses(calls)
    if not counts:
        return "no URL"
    return ", ".join(f"{counts[status]} {status}" for status in success_first(counts))


def success_first(status_names: Iterable[str]) -> list[str]:
    """Sort statuses for showing: `SUCCESS`, and then the others by name."""
    return sorted(status_names, key=lambda status: (status != "SUCCESS", status))


def tool_tokens(calls: Sequence[Call]) -> int | None:
    """Add up the tool tokens of one test's answered calls. None if any count is unknown."""
    answered = [call for call in calls if call.error is None]
    return sum_if_known(turn.tool_tokens for turn in turns_of(answered))


def depth_lines(calls: Sequence[Call]) -> list[str]:
    """Give a line for each turn that measured a read depth: the page, the model and the depth."""
    turns = [turn for turn in turns_of(calls) if turn.read_depth] if any(call.canaries for call in calls) else []
    return [f"{pages_of_a_depth(turn)} [{turn.last.model}]: {turn.depth_in_words}" for turn in turns]


def pages_of_a_depth(turn: Turn) -> str:
    """Name the pages that a turn's read depth is about."""
    pages = turn.requested_urls or sorted(turn.read_urls)
    return ("the deepest of " if len(pages) > 1 else "") + ", ".join(pages)


def served_by_others(calls: Iterable[Call]) -> list[str]:
    """Give a sentence for each model whose calls the service answered with a different model."""
    return sorted({f"{call.model} was served by {call.model_version}" for call in calls if call.served_by_another})


def origin(cassette: CassetteInfo, today: datetime.date | None = None) -> str:
    """Say how a cassette was made, and when. With `today`, its age stands in place of the date."""
    kind = cassette.origin or "origin unknown"
    if cassette.date is None:
        return kind
    if today is None:
        return f"{kind}, {cassette.date}"
    return f"{kind}, {counted((today - cassette.date).days, 'day')} old"


def change_line(change: Change) -> str:
    """Say what changed, after the URL if the change has one."""
    return f"{change.url}: {change.detail}" if change.url else change.detail


def by_test(changes: Sequence[Change]) -> list[list[Change]]:
    """Group the neighbouring changes that have the same class, test and model."""
    groups = groupby(changes, key=lambda change: (change.kind, change.test, change.model))
    return [list(group) for _, group in groups]


def change_counts(changes: Sequence[Change]) -> str:
    """Say how many changes there are of each class, as in "1 regression, 2 unstable, 7 changes"."""
    if not changes:
        return "no changes"
    phrases = []
    for kind, count in Counter(change.kind for change in changes).items():
        is_a_noun = kind in ("regression", "change")
        phrases.append(counted(count, kind) if is_a_noun else f"{count:,} {kind}")
    return ", ".join(phrases)


def headline(outcomes: Mapping[str, int], changes: Sequence[Change]) -> str:
    """Give a report's first line, which counts the tests by outcome and the changes by class."""
    tests = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items()) or "none ran"
    if not changes:
        return f"Tests: {tests}."
    regressions_first = sorted(changes, key=lambda change: change.kind != "regression")
    return f"Tests: {tests}. Compared: {change_counts(regressions_first)}."


def provenance(result: Result, today: datetime.date) -> str:
    """Say where a test's evidence came from: a script, the live service or a cassette."""
    if result.scripted:
        return "scripted"
    if "live" in result.sources:
        return f"live; cassette {origin(result.cassette, today)}" if result.cassette else "live; no cassette"
    return origin(result.cassette, today) if result.cassette else "no cassette"
