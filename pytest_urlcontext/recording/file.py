"""One recording's cassette file, from its start to its end: what may be played, and what is written."""

from __future__ import annotations

import datetime
import json
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange, merged_label
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.cassette.matcher import Match, Matcher, redacted_like
from pytest_urlcontext.cassette.safe_yaml import NewerFormatError
from pytest_urlcontext.cassette.shared import SharedCassette, Update
from pytest_urlcontext.evidence.result import CassetteInfo, Problem
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.providers.compression import CompressionError
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.policy import Policy
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER, secret_variables
from pytest_urlcontext.vcr_compat.filters import Filters

_CONTINUATION = re.compile(rb"continuation_?[tT]oken")


class Sharing(NamedTuple):
    """A test's claim on a file whose name it has chosen, and which other tests may thus have chosen too."""

    cassette: SharedCassette
    test: str
    has_rivals: bool
    """Whether collection shows that other tests name the file, or cannot show that none does."""


class CassetteFile:
    """The cassette of one test, shared fixture or page. It is read at once, and `policy` is then final.

    `name` is the path as messages show it. `extra_paths` are the further files of a `vcr` marker, which are only read.
    """

    def __init__(
        self,
        path: Path,
        name: str,
        policy: Policy,
        filters: Filters | None = None,
        ignored: Ignored | None = None,
        extra_paths: Sequence[Path] = (),
        sharing: Sharing | None = None,
    ) -> None:
        self.path = path
        self.own_path = path
        """Where the cassette belongs, if `path` is a pending recording or the cassette of another model."""
        self.chosen_by = sharing.test if sharing else None
        """The test, if it has chosen the file's name."""
        self.name = name
        self.policy = policy
        self.filters = filters or Filters({})
        self.ignored = ignored or Ignored()
        self.scrubber = Scrubber()
        self.sharing = sharing
        """Set if other tests use the file, so that their exchanges must outlive a rewrite."""
        self.stored: Cassette | None = None
        """The cassette as it was found. Of a shared file, it is the part that is this test's or nobody's."""
        self.saved: Cassette | None = None
        """The cassette as it has been written."""
        self.borrowed: list[Exchange] = []
        """The exchanges of the extra files."""
        self.unusable: Problem | None = None
        """Why the file is no evidence, if it is damaged or too old."""
        self.stand_ins: dict[str, str] = {}
        """Each URL that a request had with a placeholder for a lacking secret, and that URL as it is stored."""
        self._lock = threading.Lock()
        self._matcher: Matcher | None = None
        self._others: dict[tuple[int, ...], Matcher] = {}
        """A matcher for each group of other tests' exchanges that this test has had to look among."""
        if policy.has_a_file:
            self._load([each for each in extra_paths if each != path])

    def _load(self, extra_paths: Sequence[Path]) -> None:
        try:
            self.stored = self._filtered(self._read(), self.name)
            extras = {path: self._filtered(self.filters.load(path, str(path)), str(path)) for path in extra_paths}
        except CassetteError as error:
            self.unusable = _damage(error)
            self.policy = self.policy.only_playing()  # so that the file is not overwritten
            return
        self.borrowed = [each for extra in extras.values() if extra for each in extra.exchanges]
        if self.policy.play and self.policy.max_age is not None:
            self._hold_to_max_age(self.policy.max_age, extras)
        if self.policy.once and self.stored and self.stored.label and self.stored.label.broke_off:
            self.policy = replace(self.policy, provisional=True)
        elif self.policy.once and self._has_been_recorded():
            self.policy = self.policy.only_playing()

    def _read(self) -> Cassette | None:
        if self.sharing is None:
            return self.filters.load(self.path, self.name)
        shared, test, has_rivals = self.sharing
        whole = shared.read(test)
        if not (has_rivals or shared.shows_other_tests(test)):
            self.sharing = None
            return whole
        own = shared.noted_for(test)
        if whole is None or (self.policy.compare and not own):  # a comparison must then find the test's calls by itself
            return whole
        # Its own come first, so that it replays the very responses on which its later requests rest.
        return replace(whole, exchanges=[*own, *shared.noted_for(None), *shared.not_of_models(test)])

    def _filtered(self, cassette: Cassette | None, name: str) -> Cassette | None:
        try:
            exchanges = self.filters.loaded(cassette.exchanges if cassette else [])
        except CassetteError as error:
            raise CassetteError(f"{name} {error}") from None
        return None if cassette is None else replace(cassette, exchanges=exchanges)

    def _has_been_recorded(self) -> bool:
        """Say whether there is a cassette. A shared file is none for a test of which it shows no trace."""
        if self.sharing is None or self.stored is None or self.borrowed:
            return self.exists
        test = self.sharing.test
        was_written_for_it = self.stored.label is not None and self.stored.label.test == test
        return was_written_for_it or any(test in each.tests or each.foreign for each in self.stored.exchanges)

    def _hold_to_max_age(self, max_age: float, extras: Mapping[Path, Cassette | None]) -> None:
        """Have a cassette that is too old recorded again, or make it unusable if the policy does not record."""
        how_old = how_too_old(self.stored.date, max_age) if self.stored else None
        if how_old and self.policy.write:
            self.policy = self.policy.rewriting()
            return
        if how_old:
            lines = (f"The cassette {self.name} {how_old}. Record it again with:",)
            self.unusable = Problem(lines=lines, option="--urlcontext-update")
        for path, extra in extras.items():
            how_old = how_too_old(extra.date, max_age) if extra else None
            if how_old:
                advice = (
                    "It is an extra file of the vcr marker, which this test never writes: record its own test again."
                )
                self.unusable = Problem(lines=(f"The cassette {path.name} {how_old}.", advice))

    @property
    def _stored_exchanges(self) -> list[Exchange]:
        return self.stored.exchanges if self.stored else []

    @property
    def playable(self) -> list[Exchange]:
        return [*self._stored_exchanges, *self.borrowed] if self.policy.play else []

    @property
    def matcher(self) -> Matcher:
        """The matcher of the playable exchanges, which is built when it is first needed."""
        with self._lock:  # the first requests may come from several threads at once
            if self._matcher is None:
                self._matcher = Matcher(self.playable, self.scrubber, self.filters, self.ignored)
            return self._matcher

    @property
    def exists(self) -> bool:
        """Whether there was a cassette, or an extra file with exchanges."""
        return bool(self.stored or self.borrowed)

    @cached_property
    def may_be_continued(self) -> bool:
        """Whether a response may ask for a continuation."""
        may_come_from_elsewhere = self.policy.send or self.sharing is not None
        return may_come_from_elsewhere or any(_CONTINUATION.search(each.response.body) for each in self.playable)

    @cached_property
    def stored_hops(self) -> list[Hop]:
        """The model traffic of the cassette and of any extra files, unscrubbed."""
        return [each.hop() for each in [*self._stored_exchanges, *self.borrowed] if each.endpoint]

    @property
    def model_versions(self) -> set[str]:
        """The versions that served the stored calls."""
        return {hop.answer.model_version for hop in self.stored_hops if hop.answer.model_version}

    @cached_property
    def lacking_variables(self) -> list[str]:
        """The variables whose secrets the recording had, and this run has not."""
        if self.stored is None or not self.stored.variables:
            return []
        secrets = secret_variables()
        return [name for name in self.stored.variables if secrets.get(name, PLACEHOLDER) == PLACEHOLDER]

    @property
    def info(self) -> CassetteInfo | None:
        """What a test's result says of the cassette, if there is one."""
        cassette = self.saved or self.stored
        return cassette.info(self.name) if cassette else None

    @property
    def metadata(self) -> dict[str, object]:
        """vcrpy's own `metadata` key, which is carried over unless the file is rewritten."""
        return self.stored.metadata if self.stored and self.policy.play else {}

    def take(self, request: ModelRequest, repeat: bool, is_judged: bool) -> tuple[ModelRequest, Matcher, Match] | None:
        """Find the stored exchange that answers a request, and count it as played.

        Give the request in the form that matched, and where its exchange is. `repeat` and `is_judged` are as in `Matcher.take`.
        """
        for matcher in self._matchers(request.stored):
            match = matcher.take(request.stored, repeat, self.policy.strict, is_judged)
            if match:
                return request, matcher, match
        if not self.lacking_variables:
            return None
        # A stored request may differ only where a secret was scrubbed, which this run lacks.
        http = request.stored.http
        for stored in self.matcher.current.values():
            urls: dict[str, str] = {}
            body = redacted_like(stored.http.json, http.json, urls)
            if body != http.json:
                redacted = ModelRequest(
                    replace(http, body=json.dumps(body).encode()), request.stored.endpoint, stored.given_urls
                )
                match = self.matcher.take(redacted, repeat, strict=True)
                if match:
                    self.stand_ins.update(urls)
                    return redacted, self.matcher, match
        return None

    def _matchers(self, request: ModelRequest) -> Iterator[Matcher]:
        yield self.matcher
        others = (
            self.sharing.cassette.like(request, self.ignored, self.sharing.test)
            if self.sharing and self.policy.play
            else []
        )
        if others:
            matcher = Matcher(self.filters.loaded(others), self.scrubber, self.filters, self.ignored)
            yield self._others.setdefault(tuple(map(id, others)), matcher)

    def unplayed(self, teardown: bool = True) -> int:
        """Count the stored model requests that were never made, with or without those of a `teardown`.

        Those that are played by a suite's rules are the suite's business, and are left out.
        """
        if not self.playable:
            return 0
        count = 0
        for index, exchange in enumerate(self._stored_exchanges):
            is_anothers = self.sharing is not None and self.sharing.test not in exchange.tests
            if exchange.endpoint is None or is_anothers or (exchange.foreign and self.matcher.suite):
                continue
            if not self.matcher.plays[index] and (teardown or not exchange.teardown):
                count += 1
        return count

    def had_accepted(self, request: ModelRequest) -> bool:
        """Say whether the stored cassette answers this request, or a call of the same model for the same URLs."""
        matcher = Matcher(self._stored_exchanges, self.scrubber, self.filters, self.ignored)
        # A later turn quotes the model's own words, so it is never the very same request twice.
        alike = [
            index for index, stored in matcher.current.items() if request.is_call and _gist(stored) == _gist(request)
        ]
        same = [match.position for match in matcher.matches(request)]
        indexes = same or alike
        return bool(indexes) and all(matcher.exchanges[index].hop().error is None for index in indexes)

    def save(self, new: Cassette) -> None:
        """Write the `new` exchanges after the stored ones that they do not replace. Raises CassetteError."""
        if self.sharing:  # what it keeps is not scrubbed: that may be an unmarked test's, which replays only as it is
            cassette = self._to_write(new, kept=[])
            played = self.filters.to_save(self._played())
            self.sharing.cassette.add(
                Update(self.sharing.test, cassette, played, self._masked if self.policy.rewrites else None)
            )
        else:
            cassette = self._to_write(new, self._kept())
            self.filters.save(self.path, self.name, cassette)
        self.saved = cassette

    def save_as(self, path: Path, new: Cassette) -> None:
        """Write to `path` what the cassette would become, or of a shared one the test's part. Raises CassetteError."""
        kept = self._played() if self.sharing else self._kept()
        self.filters.save(path, "it", self._to_write(new, kept))

    @property
    def can_be_pending(self) -> bool:
        """Whether a recording can become the cassette later, without the suite's own code."""
        return self.filters.is_a_plain_file(is_shared=self.sharing is not None)

    def _to_write(self, new: Cassette, kept: Sequence[Exchange]) -> Cassette:
        assert new.label is not None
        exchanges = self._scrubbed(new.exchanges)
        if any(
            sent.endpoint and sent.request.body != stored.request.body
            for sent, stored in zip(new.exchanges, exchanges, strict=True)
        ):
            raise CassetteError(
                f"{self.name} was not written: a request quotes a secret that only a later one shows to be a "
                "credential, so it could not be replayed. Keep it out of the prompt"
            )
        exchanges = [*self._scrubbed(kept), *exchanges]
        if self.sharing:
            exchanges = [replace(each, tests=(self.sharing.test,)) for each in exchanges]
        label = merged_label(new.label, self.stored, kept) if self.stored and kept else new.label
        return Cassette(self.filters.to_save(exchanges), label, new.metadata)

    def _scrubbed(self, exchanges: Sequence[Exchange]) -> list[Exchange]:
        """Scrub once more, for the secrets that showed only after they were first quoted. Raises CassetteError."""
        try:
            return [each.scrubbed(self.scrubber) for each in exchanges]
        except CompressionError as error:
            raise CassetteError(f"{self.name} was not written: a response cannot be scrubbed, since {error}") from None

    def _masked(self, exchange: Exchange) -> MaskedRequest:
        return MaskedRequest(exchange.scrubbed(self.scrubber).model_request, self.ignored)

    def _kept(self) -> list[Exchange]:
        """Give the stored exchanges that this recording does not replace."""
        if not self.policy.play:
            return []
        if self.policy.provisional or self.filters.setting("drop_unused_requests"):
            return self._played()
        return self._stored_exchanges

    def _played(self) -> list[Exchange]:
        played = [each for index, each in enumerate(self._stored_exchanges) if self.matcher.plays[index]]
        for matcher in self._others.values():
            played += [each for index, each in enumerate(matcher.exchanges) if matcher.plays[index]]
        return played if self.policy.play else []


def _gist(request: ModelRequest) -> object:
    return request.endpoint.api, request.endpoint.model, set(map(normalise, request.urls))


def _damage(error: CassetteError) -> Problem:
    advice = "" if isinstance(error.__cause__, NewerFormatError) else ": restore it, or delete it and record again"
    return Problem(lines=(f"The cassette {error}.", f"It was left as it is{advice}."))


def how_too_old(date: datetime.date | None, max_age: float) -> str | None:
    """Say how a cassette of this date is past --urlcontext-max-age, in words to follow its name. None if it is not."""
    today = clock.now().date()
    if date is not None and (today - date).days <= max_age:
        return None
    age = f"is {(today - date).days:,} days old" if date else "does not say how old it is"
    return f"{age}, and --urlcontext-max-age is {max_age:g}"
