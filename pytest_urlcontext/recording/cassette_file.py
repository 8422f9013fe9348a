"""One test's cassette file, from the start of the test to its end: what may be played, and what is written."""

from __future__ import annotations

import datetime
import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange, Label
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.cassette.matcher import Matcher
from pytest_urlcontext.evidence.result import CassetteInfo
from pytest_urlcontext.providers.compression import CompressionError
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording import shared_file
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER, secret_variables
from pytest_urlcontext.vcr_compat.filters import Filters

_BUILDING_A_MATCHER = threading.Lock()
_CONTINUATION = re.compile(rb"continuation_?[tT]oken")

Mode = Literal["none", "once", "new_episodes", "rewrite", "verify", "live"]
"""pytest-recording's modes, with `all` as `rewrite`, then --urlcontext-verify and --disable-recording."""


@dataclass
class CassetteFile:
    """One test's or shared fixture's cassette, with the mode that decides what is played and what is written.

    `name` is the path as messages show it.
    """

    path: Path
    name: str
    mode: Mode
    filters: Filters
    ignored: Ignored = field(default_factory=Ignored)
    named_by: str | None = None
    """The test, if it has chosen the file's name, which other tests may then have chosen too."""
    shared: bool = False
    """Whether other tests name the same file, so that their exchanges must outlive a rewrite."""
    scrubber: Scrubber = field(default_factory=Scrubber)
    stored: Cassette | None = None
    """The cassette as the test found it."""
    saved: Cassette | None = None
    """The cassette as the test has written it."""
    extras: dict[Path, Cassette] = field(default_factory=dict)
    """The extra files of a `vcr` marker, which are only ever read."""
    damage: CassetteError | None = None
    """Why a file could not be read."""
    too_old: str | None = None
    """The words that say how the cassette is past --urlcontext-max-age, if it is and cannot be recorded again."""
    too_old_extra: str | None = None
    """The same for an extra file."""
    max_age: float | None = None
    stand_ins: dict[str, str] = field(default_factory=dict)
    """Each URL that a request had with a stand-in for a lacking secret, and that URL as it is stored."""
    provisional: bool = False
    """Whether what is stored comes from a try that went wrong, so that any later try may replace it."""
    _matcher: Matcher | None = None

    def load(self, extra_paths: Sequence[Path] = ()) -> None:
        """Read the cassette, and any extra files of a `vcr` marker.

        If a file cannot be read, recording is turned off, so that it is not overwritten.
        """
        if self.mode == "live":
            return
        try:
            self.stored = self._read(self.path, self.name)
            extras = {path: self._read(path, str(path)) for path in extra_paths if path != self.path}
            self.extras = {path: extra for path, extra in extras.items() if extra}
        except CassetteError as error:
            self.damage = error
            self.mode = "none"
        if self.named_by and self.stored:
            self.shared = self.shared or shared_file.shows_other_tests(self.stored, self.named_by)
            self.stored = replace(self.stored, exchanges=shared_file.own_first(self.stored.exchanges, self.named_by))
        broke_off = bool(self.stored and self.stored.label and self.stored.label.broke_off)
        self.provisional = self.mode == "once" and broke_off

    def expire(self, max_age: float, today: datetime.date) -> None:
        """Have a cassette of over `max_age` days recorded again, or mark it `too_old` if the mode does not record."""
        self.max_age = max_age
        if self.mode not in ("none", "once", "new_episodes"):
            return
        how_old = how_too_old(self.stored.date, today, max_age) if self.stored else None
        if how_old and self.mode != "none":
            self.mode = "rewrite"
            return
        if how_old:
            self.too_old = f"{self.name} {how_old}"
        for path, extra in self.extras.items():
            how_old = how_too_old(extra.date, today, max_age)
            if how_old:
                self.too_old_extra = f"{path.name} {how_old}"

    def record_again(self) -> None:
        """Let a file that this very run has written be replaced, which the mode `once` would not otherwise allow."""
        if self.mode == "once":
            self.mode = "rewrite"
            self.provisional = True

    def _read(self, path: Path, name: str) -> Cassette | None:
        cassette = self.filters.storage.load(path, name)
        try:
            exchanges = self.filters.loaded(cassette.exchanges if cassette else [])
        except CassetteError as error:
            raise CassetteError(f"{name} {error}") from None
        if cassette is None:
            return None
        return replace(cassette, exchanges=exchanges)

    @property
    def _stored_exchanges(self) -> list[Exchange]:
        return self.stored.exchanges if self.stored else []

    @property
    def borrowed(self) -> list[Exchange]:
        """The exchanges of the extra files."""
        return [each for extra in self.extras.values() for each in extra.exchanges]

    @property
    def matcher(self) -> Matcher:
        """The matcher of the playable exchanges, which is built when it is first needed."""
        with _BUILDING_A_MATCHER:  # the first requests may come from several threads at once
            if self._matcher is None:
                self._matcher = Matcher(self.playable, self.scrubber, self.filters, self.ignored)
            return self._matcher

    @property
    def playable(self) -> list[Exchange]:
        """The exchanges that may be replayed in this mode."""
        if self.mode in ("rewrite", "verify"):
            return []
        return [*self._stored_exchanges, *self.borrowed]

    @property
    def exists(self) -> bool:
        """Whether the test found a cassette, or has exchanges from an extra file."""
        return bool(self.stored or self.borrowed)

    @property
    def live(self) -> bool:
        """Whether a request that the cassette lacks goes to the service."""
        if self.mode == "once":
            return self.provisional or not self.exists
        return self.mode != "none"

    @cached_property
    def may_be_continued(self) -> bool:
        """Whether a response may ask for a continuation."""
        return self.live or any(_CONTINUATION.search(each.response.body) for each in self.playable)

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
    def writes(self) -> bool:
        """Whether what comes from the service is to be stored."""
        return self.live and self.mode not in ("verify", "live")

    @property
    def info(self) -> CassetteInfo | None:
        """What a test's result says of the cassette, if there is one."""
        cassette = self.saved or self.stored
        return cassette.info(self.name) if cassette else None

    @property
    def metadata(self) -> dict[str, object]:
        """vcrpy's own `metadata` key, which is carried over unless the file is rewritten."""
        return self.stored.metadata if self.stored and self.mode != "rewrite" else {}

    def unplayed(self) -> int:
        """Count the stored model requests that were never made.

        Those that are played by a suite's rules are the suite's business, and are left out.
        """
        if not self.playable:
            return 0
        count = 0
        for index, exchange in enumerate(self._stored_exchanges):
            if exchange.endpoint is None or (exchange.foreign and self.matcher.suite):
                continue
            if not self.matcher.plays[index]:
                count += 1
        return count

    def had_accepted(self, request: ModelRequest) -> bool:
        """Say whether the stored cassette answers this request, or a call of the same model for the same URLs."""
        matcher = Matcher(self._stored_exchanges, self.scrubber, self.filters, self.ignored)
        # A later turn quotes the model's own words, so it is never the very same request twice.
        alike = [index for index in matcher.current if request.is_call and not matcher.difference(request, index)]
        same = [match.position for match in matcher.matches(request, request.http)]
        indexes = same or alike
        return bool(indexes) and all(matcher.exchanges[index].hop().error is None for index in indexes)

    def save(self, new: list[Exchange], label: Label, metadata: dict[str, object]) -> None:
        """Write the `new` exchanges after the stored ones that they do not replace. Raises CassetteError."""
        before = self.stored
        if self.named_by:  # another xdist worker may have written the file since it was loaded
            before = self._read(self.path, self.name)
            self.shared = self.shared or shared_file.shows_other_tests(before, self.named_by)
        if self.named_by and self.shared:
            kept = self._kept_in_a_shared_file(before.exchanges if before else [], new, self.named_by)
            new = [replace(each, tests=(self.named_by,)) for each in new]
        else:
            kept = self._kept()
        # A file is as old, and as doubtful, as its oldest part.
        if before and kept:
            origin = before.label.origin if before.label else label.origin
            dates = [each.response.received_at.date() for each in kept if each.response.received_at]
            oldest = min(dates, default=before.date or label.date)
            variables = {*(label.variables or ()), *(before.variables)}
            update = {"origin": origin, "date": oldest, "variables": tuple(sorted(variables)) or None}
            label = label.model_copy(update=update)
        # Scrub once more, for the secrets that showed only after they were first quoted. What a shared file
        # keeps may be an unmarked test's, which replays only as it was stored.
        try:
            if not self.shared:
                kept = [each.scrubbed(self.scrubber) for each in kept]
            exchanges = [*kept, *(each.scrubbed(self.scrubber) for each in new)]
        except CompressionError as error:
            raise CassetteError(f"{self.name} was not written: a response cannot be scrubbed, since {error}") from None
        for as_sent, as_stored in zip(new, exchanges[len(kept) :], strict=True):
            if as_sent.endpoint and as_sent.request.body != as_stored.request.body:
                raise CassetteError(
                    f"{self.name} was not written: a request quotes a secret that only a later one shows to be a "
                    "credential, so it could not be replayed. Keep it out of the prompt"
                )
        cassette = Cassette(self.filters.to_save(exchanges), label, metadata)
        self.filters.storage.save(self.path, self.name, cassette)
        self.saved = cassette

    def _kept(self) -> list[Exchange]:
        """Give the stored exchanges that this run does not replace."""
        if self.mode == "rewrite":
            return []
        if self.provisional or self.filters.setting("drop_unused_requests"):
            return self._played()
        return self._stored_exchanges

    def _kept_in_a_shared_file(self, stored: list[Exchange], new: list[Exchange], test: str) -> list[Exchange]:
        def mask(exchange: Exchange) -> MaskedRequest:
            return MaskedRequest(exchange.scrubbed(self.scrubber).model_request, self.ignored)

        if self.mode == "rewrite":
            return shared_file.without_replaced(stored, new, test, mask)
        return shared_file.with_user(stored, self._played(), test)

    def _played(self) -> list[Exchange]:
        return [each for index, each in enumerate(self._stored_exchanges) if self.matcher.plays[index]]


def how_too_old(date: datetime.date | None, today: datetime.date, max_age: float) -> str | None:
    """Say how a cassette of this date is past --urlcontext-max-age, in words to follow its name. None if it is not."""
    if date is not None and (today - date).days <= max_age:
        return None
    age = f"is {(today - date).days:,} days old" if date else "does not say how old it is"
    return f"{age}, and --urlcontext-max-age is {max_age:g}"
