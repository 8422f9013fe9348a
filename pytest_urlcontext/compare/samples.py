"""Classifying what changed between the two sides' answers to one request."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from statistics import median

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.pairing import same_pages
from pytest_urlcontext.evidence.result import Change, ChangeClass
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise

# Small pages move by large shares for no reason.
_NOISE_TOKENS = 100
_ACCEPTED = "accepted"


def compare_samples(old: Sequence[Call], new: Sequence[Call], tolerance: float) -> Iterator[Change]:
    for name, side in (("old", old), ("new", new)):
        if outage := next((call.error for call in side if call.inconclusive), None):
            yield Change(kind="inconclusive", detail=f"outage on the {name} side: {outage}")
    old, new = ([call for call in side if not call.inconclusive] for side in (old, new))
    if not (old and new):
        return
    yield from _classified(list(map(_acceptance, old)), list(map(_acceptance, new)), _ACCEPTED, None)
    old, new = ([call for call in side if call.error is None] for side in (old, new))
    if not (old and new):
        return
    # The service may spell a URL of the model's choosing differently from one day to the next.
    respelt = same_pages(_urls(new), _urls(old))
    yield from _statuses(old, new, respelt)
    yield from _tokens(old, new, respelt, tolerance)
    was, now = ({call.model_version for call in side if call.model_version} for side in (old, new))
    if was and now and was != now:
        yield Change(kind="change", detail=f"served by {', '.join(sorted(was))} -> {', '.join(sorted(now))}")


def _acceptance(call: Call) -> str:
    return f"rejected with {call.error.code}" if call.error else _ACCEPTED


def _urls(calls: Sequence[Call]) -> list[str]:
    return [pair.url for call in calls for pair in call.pairs if pair.url]


def _classified(old: list[str], new: list[str], good: str, url: str | None) -> Iterator[Change]:
    was, now = set(old), set(new)
    kind: ChangeClass
    if was & now:
        if len(was | now) == 1:
            return
        kind = "unstable"
    else:
        kind = "regression" if good in was else "change"
    yield Change(kind=kind, url=url, detail=f"{_tally(old, good)} -> {_tally(new, good)}")


def _tally(outcomes: list[str], good: str) -> str:
    counts = Counter(outcomes)
    if len(outcomes) == 1:
        return outcomes[0]
    ordered = sorted(counts, key=lambda outcome: (outcome != good, outcome))
    return ", ".join(f"{outcome} in {counts[outcome]} of {len(outcomes)}" for outcome in ordered)


def _statuses(old: Sequence[Call], new: Sequence[Call], respelt: dict[str, str]) -> Iterator[Change]:
    def key(url: str) -> str:
        return respelt.get(normalise(url), normalise(url))

    before, after = ([{key(p.url): p.status for p in call.pairs if p.url} for call in side] for side in (old, new))
    asked_before, asked_now = (set(map(key, side[0].requested_urls)) for side in (old, new))
    read_instead = (
        {key(url) for call in new for url in call.read_urls} - asked_now - {page for row in before for page in row}
    )
    for page, url in {key(url): url for url in [*_urls(old), *_urls(new)]}.items():
        was, now = ([str(row.get(page, Status.NOT_REPORTED)) for row in side] for side in (before, after))
        in_old, in_new = (any(page in row for row in side) for side in (before, after))
        if not in_old:
            yield Change(kind="change", url=url, detail=f"a new URL: {_tally(now, Status.SUCCESS)}")
        elif not in_new and page in asked_before - asked_now:
            yield Change(kind="inconclusive", url=url, detail="only the old side asks for this URL")
        elif not in_new and read_instead:
            yield Change(kind="change", url=url, detail="the model chose other URLs")
        else:
            yield from _classified(was, now, Status.SUCCESS, url)


def _tokens(old: Sequence[Call], new: Sequence[Call], respelt: dict[str, str], tolerance: float) -> Iterator[Change]:
    def moved(was: float, now: float) -> bool:
        return abs(now - was) > _NOISE_TOKENS and (not was or abs(now - was) / was > tolerance)

    counts: dict[frozenset[str], tuple[list[int | None], list[int | None]]] = defaultdict(lambda: ([], []))
    for side, calls in enumerate((old, new)):
        for call in calls:
            if call.read_urls:
                counts[frozenset(respelt.get(url, url) for url in call.read_urls)][side].append(call.usage.tool_tokens)
    for before, after in counts.values():
        was, now = (sorted(count for count in side if count is not None) for side in (before, after))
        if not (was and after):
            continue
        if not now:
            yield Change(kind="inconclusive", detail="only the old side has a tool token count")
            continue
        scattered = moved(was[0], was[-1]) or moved(now[0], now[-1])
        apart = moved(was[-1], now[0]) if now[0] > was[-1] else now[-1] < was[0] and moved(was[0], now[-1])
        if scattered and not apart:
            yield Change(kind="unstable", detail=f"tool tokens {_spread(was)} -> {_spread(now)}")
        elif moved(median(was), median(now)):
            share = f" ({median(now) / median(was) - 1:+.0%})" if median(was) else ""
            yield Change(kind="regression", detail=f"tool tokens {_spread(was)} -> {_spread(now)}{share}")


def _spread(counts: list[int]) -> str:
    return f"{counts[0]:,}" + (f" to {counts[-1]:,}" if counts[0] != counts[-1] else "")
