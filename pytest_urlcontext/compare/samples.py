"""Classifying what changed between the two sides' answers to one request."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from pytest_urlcontext.compare.amounts import compare_amounts
from pytest_urlcontext.compare.models import is_across_models, why_not_answered
from pytest_urlcontext.evidence.pairing import same_pages
from pytest_urlcontext.evidence.read_as import pages_read_instead
from pytest_urlcontext.evidence.result import Change, ChangeClass
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.evidence.urls import normalise

_READ_AS = ", read as "
_ACCEPTED = "accepted"


def compare_samples(old: Sequence[Turn], new: Sequence[Turn], tolerance: float) -> Iterator[Change]:
    for name, side in (("old", old), ("new", new)):
        if outage := next((turn.error for turn in side if turn.inconclusive), None):
            yield Change(kind="inconclusive", detail=f"outage on the {name} side: {outage}")
    old, new = ([turn for turn in side if not turn.inconclusive] for side in (old, new))
    if not (old and new):
        return
    not_answered = why_not_answered(old, new)
    if not_answered:
        yield Change(kind="inconclusive", detail=not_answered)
        return
    yield from _classified(list(map(_acceptance, old)), list(map(_acceptance, new)), _ACCEPTED, None)
    old, new = ([turn for turn in side if turn.error is None] for side in (old, new))
    if not (old and new):
        return
    # The service may spell a URL of the model's choosing differently from one day to the next.
    respelt = same_pages(_urls(new), _urls(old))
    yield from _statuses(old, new, respelt)
    yield from _gaps(old, new)
    yield from compare_amounts(old, new, respelt, tolerance, is_across_models(old, new))


def _acceptance(turn: Turn) -> str:
    return f"rejected with {turn.error.code}" if turn.error else _ACCEPTED


def _urls(turns: Sequence[Turn]) -> list[str]:
    return [pair.url for turn in turns for pair in turn.pairs if pair.url]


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


def _statuses(old: Sequence[Turn], new: Sequence[Turn], respelt: dict[str, str]) -> Iterator[Change]:
    def key(url: str | None) -> str:
        return respelt.get(normalise(url or ""), normalise(url or ""))

    def outcomes(turn: Turn) -> dict[str, str]:
        """A page that was read in place of a requested one is shown with it, and has no row of its own."""
        substitutes = {
            ours: theirs for ours, theirs in pages_read_instead(turn).items() if key(theirs.url) not in own_rows
        }
        rows = {key(p.url): str(p.status) for p in turn.pairs if p.url and p not in substitutes.values()}
        for ours, theirs in substitutes.items():
            rows[key(ours.url)] = f"{ours.status}{_READ_AS}{spelling[key(theirs.url)]}"
        return rows

    spelling = {key(url): url for url in [*_urls(old), *_urls(new)]}
    own_rows = {key(p.url) for turn in [*old, *new] for p in turn.pairs if p not in pages_read_instead(turn).values()}
    before, after = (list(map(outcomes, side)) for side in (old, new))
    asked_before, asked_now = (set(map(key, side[0].requested_urls)) for side in (old, new))
    read_instead = {key(url) for turn in new for url in turn.read_urls} - asked_now - set(map(key, _urls(old)))
    for page, url in spelling.items():
        was, now = ([row.get(page, Status.NOT_REPORTED) for row in side] for side in (before, after))
        in_old, in_new = (any(page in row for row in side) for side in (before, after))
        if in_new and not in_old:
            yield Change(kind="change", url=url, detail=f"a new URL: {_tally(now, Status.SUCCESS)}")
        elif not in_new and page in asked_before - asked_now:
            yield Change(kind="inconclusive", url=url, detail="only the old side asks for this URL")
        elif in_old and not in_new and read_instead:
            yield Change(kind="change", url=url, detail="the model chose other URLs")
        else:
            # Where the old side had the page only under another URL, to lose that is a regression too.
            read_as = [outcome for outcome in was if _READ_AS in outcome and Status.SUCCESS not in [*was, *now]]
            yield from _classified(was, now, read_as[0] if read_as else Status.SUCCESS, url)


def _gaps(old: Sequence[Turn], new: Sequence[Turn]) -> Iterator[Change]:
    was, now = ([gap for turn in side for gap in turn.gaps if gap.unlisted != 0] for side in (old, new))
    if now and not was:
        yield Change(kind="inconclusive", detail=f"the new side's evidence is partial: {now[0]}")
