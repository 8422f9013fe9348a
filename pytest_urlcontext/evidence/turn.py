"""A user's message and all that it takes to answer it: the unit that is judged, compared and reported."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from pytest_urlcontext.evidence import gaps
from pytest_urlcontext.evidence.call import ApiError, Call, Retrieval, handed_over_by_result
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.evidence.gaps import Gap
from pytest_urlcontext.evidence.pairing import Pair, select, successful_urls
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import loosen, normalise, readings, selects, swallowed_urls


class Turn:
    """The calls that answer one user message: the first call, and any that hand back a function's result."""

    def __init__(self, calls: Sequence[Call], indexes: Sequence[int] = ()) -> None:
        self.calls = calls
        self.indexes = indexes or range(len(calls))
        """Where each call stands among the test's. Turns may overlap."""
        self.first = calls[0]
        self.last = calls[-1]

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        """A row for each URL. What one call leaves unreported, a later one settles."""
        if self.first is self.last:
            return self.first.pairs
        # These are kept apart, so that a page which the model read by itself does not answer a later request for it.
        requested: dict[str, Pair] = {}
        unasked: dict[str, Pair] = {}
        nameless = []
        for call in self.calls:
            for pair in call.pairs:
                if pair.url is None:
                    nameless.append(pair)
                    continue
                rows = unasked if pair.requested is None else requested
                page = loosen(pair.url) if pair.requested is None else normalise(pair.url)
                rows[page] = min(rows.get(page, pair), pair, key=_most_telling_first)
        return (*requested.values(), *unasked.values(), *nameless)

    @cached_property
    def gaps(self) -> list[Gap]:
        """The reasons why the turn's evidence is known to be partial."""
        found = [gap for call in self.calls for gap in call.lasting_gaps(self.pairs)]
        found += gaps.in_rows(self.pairs)
        if any(call.error is None and not call.shows_that_nothing_was_tried for call in self.calls):
            found += gaps.unanswered(self.pairs, self.attempted_urls, handed_over_by_result(self.retrievals))
        return list(dict.fromkeys(found))

    @property
    def error(self) -> ApiError | None:
        """The error with which the turn ended, if any."""
        return self.last.error

    @property
    def inconclusive(self) -> bool:
        """Whether the turn ended in an outage that the test did not ask for."""
        return self.last.inconclusive

    @property
    def requested_urls(self) -> list[str]:
        return [pair.requested for pair in self.pairs if pair.requested]

    @property
    def attempted_urls(self) -> list[str]:
        """The distinct URLs that the model handed to the tool, where the API shows that."""
        return list(dict.fromkeys(url for call in self.calls for url in call.attempted_urls))

    @property
    def retrievals(self) -> list[Retrieval]:
        return [each for call in self.calls for each in call.retrievals]

    @property
    def read_urls(self) -> frozenset[str]:
        """The URLs that were `SUCCESS`, normalised."""
        return successful_urls(self.pairs)

    @cached_property
    def chosen_pairs(self) -> list[Pair]:
        """The rows of the pages that the model chose: by itself, or by an earlier answer or a function's result."""
        suggested = {loosen(reading) for url in self.first.suggested_urls for reading in (url, *readings(url))}
        return [pair for pair in self.pairs if pair.url and (not pair.requested or loosen(pair.url) in suggested)]

    @property
    def is_a_choice(self) -> bool:
        """Whether the turn has pages, and the model chose them all."""
        return bool(self.pairs) and len(self.chosen_pairs) == len(self.pairs)

    @cached_property
    def deepest_canaries(self) -> dict[str, Canary]:
        """The deepest canary that came back of each page, by the page's id."""
        found = [canary for call in self.calls for text in call.canaries for canary in Canary.all_in(text)]
        return {canary.page: canary for canary in sorted(found)}

    @property
    def read_depth(self) -> int | None:
        """The greatest read depth among the calls. None if no call has one."""
        depths = [call.read_depth for call in self.calls]
        return max((depth for depth in depths if depth), default=None)

    @property
    def missing_start(self) -> int | None:
        """Where the read of a page began, if its start is missing. Of several such pages, it is the latest start."""
        return max((call.missing_start for call in self.calls if call.missing_start), default=None)

    @property
    def depth_in_words(self) -> str | None:
        """The read depth as every output gives it, with the place where it starts if the page's start is missing."""
        depth = self.read_depth
        if depth is None:
            return None
        start = self.missing_start
        return f"{depth:,} characters" + (f" (the start is missing: the first canary is at {start:,})" if start else "")

    @property
    def tool_tokens(self) -> int | None:
        """The sum of the calls' tool tokens. None if any count is unknown."""
        calls = self.calls
        # A gateway that gave one call's count passes counts on, so its function steps had none.
        if self.first.api == "litellm" and any(call.usage.tool_tokens is not None for call in calls):
            calls = [call for call in calls if _may_have_used_the_tool(call)]
        return sum_if_known(call.billed_tool_tokens for call in calls)


def _most_telling_first(pair: Pair) -> tuple[bool, bool]:
    """Rank a success first, then any other reported status, and `NOT_REPORTED` last."""
    return pair.status != Status.SUCCESS, pair.status == Status.NOT_REPORTED


def _may_have_used_the_tool(call: Call) -> bool:
    may_hide_it = call.usage.total_tokens is None or any(call.lasting_gaps(()))
    return bool(call.usage.tool_tokens or call.retrievals) or may_hide_it


def sum_if_known(counts: Iterable[int | None]) -> int | None:
    """Add up the counts, or give None if any count is unknown."""
    listed = list(counts)
    known = [count for count in listed if count is not None]
    return sum(known) if len(known) == len(listed) else None


def turns_of(calls: Iterable[Call]) -> list[Turn]:
    """Group the calls of one test into turns."""
    groups: dict[tuple[str, int], dict[int, Call]] = {}
    for index, call in enumerate(calls):
        key = ("alone", index) if call.turn is None else ("turn", call.turn)
        groups.setdefault(key, {})[index] = call
    return [Turn(list(group.values()), list(group)) for group in groups.values()]


def in_the_order_sent(turns: Iterable[Turn]) -> list[Call]:
    by_index = {index: call for turn in turns for index, call in zip(turn.indexes, turn.calls, strict=True)}
    return [by_index[index] for index in sorted(by_index)]


def by_request(turns: Iterable[Turn]) -> list[list[Turn]]:
    """Group the turns that began with identical requests."""
    groups: dict[tuple[str | None, str], list[Turn]] = {}
    for turn in turns:
        request = (turn.first.intended_model, turn.first.request_digest)
        groups.setdefault(request, []).append(turn)
    return list(groups.values())


def tried_urls(calls: Sequence[Call]) -> list[str]:
    """Give the URLs that the responses name: those with a result, and those that the model handed to the tool."""
    with_a_result = [each.url for call in calls for each in call.retrievals if each.url]
    return with_a_result + [url for call in calls for url in call.attempted_urls]


def unlisted_tries(turns: Sequence[Turn]) -> list[Gap]:
    """Give the gaps that matter to a judgement on the rows of URLs: the gaps for tries that have no row."""
    return [gap for turn in turns for gap in turn.gaps if gap.unlisted != 0]


def untried_mentions(calls: Sequence[Call]) -> list[str]:
    """Give the URLs that a request mentioned, and that no call of the test asked for or tried."""
    mentioned = dict.fromkeys(url for call in calls for url in call.mentioned_urls)
    if not mentioned:
        return []
    tried: set[str] = set()
    for call in calls:
        tried.update(loosen(url) for pair in call.pairs for url in pair.possible_names)
        tried.update(map(loosen, call.attempted_urls))
    return [url for url in mentioned if tried.isdisjoint(map(loosen, readings(url)))]


def substitutes(turn: Turn, pattern: str = "*", first: str | None = None) -> dict[Pair, Pair]:
    """Map each requested URL that was not read to the unasked URL that may be the same page, one for one.

    That is a guess: the unasked URL may as well be a login page. Only unasked URLs that fit `pattern` count.
    The requested URLs that `first` selects are served first.
    """
    unread = [pair for pair in turn.pairs if pair.requested and pair.status != Status.SUCCESS]
    unasked = [pair for pair in turn.pairs if not pair.requested and pair.reported and selects(pattern, pair.reported)]
    if not (unread and unasked):
        return {}
    # The test may say which is which, but not give one page to whichever URL it asks about.
    unasked_successes = sum(not pair.requested and pair.status == Status.SUCCESS for pair in turn.pairs)
    preferred = select(unread, first) if first and unasked_successes >= len(unread) else []

    def best_first(option: tuple[Pair, Pair]) -> tuple[bool, bool, float]:
        requested, substitute = option
        return substitute.status != Status.SUCCESS, requested not in preferred, -_likeness(requested, substitute)

    options = []
    for call in turn.calls:
        for substitute in _possible_substitutes(call, unasked, turn):
            options += [(requested, substitute) for requested in _given_to_the_tool(call, substitute, unread)]
    found: dict[Pair, Pair] = {}
    for requested, substitute in sorted(options, key=best_first):
        if requested not in found and substitute not in found.values():
            found[requested] = substitute
    return found


def pages_read_instead(turn: Turn) -> dict[Pair, Pair]:
    """Map requested URLs to their substitutes that were read, which reports show beside the requested URL."""
    return {requested: other for requested, other in substitutes(turn).items() if other.status == Status.SUCCESS}


def _possible_substitutes(call: Call, unasked: Sequence[Pair], turn: Turn) -> list[Pair]:
    """Give the call's unasked rows that may stand for a requested URL.

    A URL that the model chose, or that the request mentioned, is a page of its own.
    """
    own_pages = set(map(loosen, [*turn.attempted_urls, *call.mentioned_urls]))
    return [pair for pair in unasked if pair in call.pairs and loosen(pair.reported or "") not in own_pages]


def _given_to_the_tool(call: Call, substitute: Pair, unread: Sequence[Pair]) -> list[Pair]:
    """Give the unread rows that `substitute` may be the result of.

    Where the API shows what the tool was given, a URL that it was not given cannot have been read.
    """
    handed_over = handed_over_by_result(call.retrievals).get(substitute.reported)
    given = set(map(loosen, handed_over or call.attempted_urls or call.requested_urls))
    return [pair for pair in unread if loosen(pair.requested or "") in given]


def _likeness(requested: Pair, substitute: Pair) -> float:
    """Say how alike the URLs of two rows are, from 0 to 1."""
    from difflib import SequenceMatcher

    return SequenceMatcher(None, loosen(requested.url or "")[:200], loosen(substitute.url or "")[:200]).ratio()


def asking_without_the_tool(calls: Sequence[Call]) -> dict[int, Call]:
    """Give each call that has no tool and yet asks for pages, with those as its requested URLs, under its index.

    A step that only plans or picks is none: some call tries one of its URLs, or an answer or a function gave one.
    """
    found = {index: call for index, call in enumerate(calls) if call.urls_without_the_tool and not call.suggested_urls}
    if not found:
        return {}
    tried = set(map(loosen, tried_urls(calls)))
    tried.update(
        loosen(url) for call in calls for pair in call.pairs if pair.status != Status.NOT_REPORTED for url in pair.names
    )

    def was_tried(url: str) -> bool:
        return not tried.isdisjoint(map(loosen, [url, *readings(url), *swallowed_urls(url)]))

    return {
        index: call.changed(requested_urls=call.urls_without_the_tool)
        for index, call in found.items()
        if not (call.was_mended or any(map(was_tried, call.urls_without_the_tool)))
    }
