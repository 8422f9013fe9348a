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
from pytest_urlcontext.evidence.result import CassetteInfo
from pytest_urlcontext.matching.masking import Ignored, MaskedRequest
from pytest_urlcontext.matching.matcher import Matcher
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.suite_vcr.filters import Filters
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.calls.hop import Hop
from pytest_urlcontext.wire.http.compression import CompressionError

_BUILDING = threading.Lock()
_CONTINUATION = re.compile(rb"continuation_?[tT]oken")

Mode = Literal["none", "once", "new_episodes", "rewrite", "verify", "live"]
"""pytest-recording's modes, with `all` as `rewrite`, then --urlcontext-verify and --disable-recording."""


@dataclass
class CassetteFile:
    """`name` is the path as messages show it."""

    path: Path
    name: str
    mode: Mode
    filters: Filters
    ignored: Ignored = field(default_factory=Ignored)
    shared: bool = False
    """Whether other tests name the same file, so that their exchanges must outlive a rewrite."""
    scrubber: Scrubber = field(default_factory=Scrubber)
    stored: Cassette | None = None
    """As the test found it."""
    saved: Cassette | None = None
    borrowed: list[Exchange] = field(default_factory=list)
    """From the extra files of a `vcr` marker."""
    damage: CassetteError | None = None
    too_old: str | None = None
    provisional: bool = False
    """Whether what is stored comes from a try that went wrong, so that any later try may replace it."""
    _matcher: Matcher | None = None

    def load(self, extra_paths: Sequence[Path] = ()) -> None:
        """A file that we cannot read is not ours to overwrite, so that ends any recording."""
        if self.mode == "live":
            return
        try:
            self.stored = self._read(self.path, self.name)
            extras = (self._read(path, str(path)) for path in dict.fromkeys(extra_paths) if path != self.path)
            self.borrowed = [each for extra in extras if extra for each in extra.exchanges]
        except CassetteError as error:
            self.damage = error
            self.mode = "none"
        self.provisional = self.mode == "once" and bool(
            self.stored and self.stored.label and self.stored.label.broke_off
        )

    def expire(self, max_age: float, today: datetime.date) -> None:
        """One that is older is recorded again if the mode records, and is otherwise of no use."""
        if self.stored is None or self.mode not in ("none", "once", "new_episodes"):
            return
        date = self.stored.date
        if date is None or (today - date).days > max_age:
            age = f"is {(today - date).days:,} days old" if date else "does not say how old it is"
            if self.mode == "none":
                self.too_old = f"{self.name} {age}, and --urlcontext-max-age is {max_age:g}"
            else:
                self.mode = "rewrite"

    def record_again(self) -> None:
        """For a file that this very run has written, which `once` need not stand by."""
        if self.mode == "once":
            self.mode, self.provisional = "rewrite", True

    def _read(self, path: Path, name: str) -> Cassette | None:
        cassette = self.filters.storage.load(path, name)
        try:
            exchanges = self.filters.loaded(cassette.exchanges if cassette else [])
        except CassetteError as error:
            raise CassetteError(f"{name} {error}") from None
        return cassette and replace(cassette, exchanges=exchanges)

    @property
    def matcher(self) -> Matcher:
        with _BUILDING:  # the first requests may come from several threads at once
            self._matcher = self._matcher or Matcher(self.playable, self.scrubber, self.filters, self.ignored)
            return self._matcher

    @property
    def playable(self) -> list[Exchange]:
        stored = self.stored.exchanges if self.stored else []
        return [] if self.mode in ("rewrite", "verify") else [*stored, *self.borrowed]

    @property
    def exists(self) -> bool:
        return bool(self.stored or self.borrowed)

    @property
    def live(self) -> bool:
        """Whether a request that the cassette lacks goes to the service."""
        return self.mode != "none" and (self.mode != "once" or self.provisional or not self.exists)

    @cached_property
    def may_be_continued(self) -> bool:
        """Whether a response may ask for a continuation."""
        return self.live or any(_CONTINUATION.search(each.response.body) for each in self.playable)

    @cached_property
    def stored_hops(self) -> list[Hop]:
        """The model traffic of the cassette and of any extra files, unscrubbed."""
        stored = self.stored.exchanges if self.stored else []
        return [each.hop() for each in [*stored, *self.borrowed] if each.endpoint]

    @property
    def model_versions(self) -> set[str]:
        """The versions that served the stored calls."""
        return {hop.answer.model_version for hop in self.stored_hops if hop.answer.model_version}

    @property
    def writes(self) -> bool:
        return self.live and self.mode not in ("verify", "live")

    @property
    def info(self) -> CassetteInfo | None:
        cassette = self.saved or self.stored
        return cassette.info(self.name) if cassette else None

    @property
    def metadata(self) -> dict[str, object]:
        return self.stored.metadata if self.stored and self.mode != "rewrite" else {}

    def unplayed(self) -> int:
        """How many of its model requests were never made. Under a suite's rules, that is the suite's business."""
        stored = self.stored.exchanges if self.stored and self.playable else []
        ours = (n for n, each in enumerate(stored) if each.endpoint and not (each.foreign and self.matcher.suite))
        return sum(not self.matcher.plays[place] for place in ours)

    def had_accepted(self, request: ModelRequest) -> bool:
        """Whether the stored cassette has an answer to this request, or to one of the model for the same URLs."""
        matcher = Matcher(self.stored.exchanges if self.stored else [], self.scrubber, self.filters, self.ignored)
        # A later turn quotes the model's own words, so it is never the very same request twice.
        alike = [place for place in matcher.current if request.is_call and not matcher.difference(request, place)]
        places = [match.place for match in matcher.matches(request, request.http)] or alike
        return bool(places) and all(matcher.exchanges[place].hop().error is None for place in places)

    def save(self, new: list[Exchange], label: Label, metadata: dict[str, object]) -> None:
        """Raises CassetteError."""
        kept = self._kept(new)
        # A file is as old, and as doubtful, as its oldest part.
        if self.stored and kept:
            origin = self.stored.label.origin if self.stored.label else label.origin
            dates = [each.response.received_at.date() for each in kept if each.response.received_at]
            label = label.model_copy(
                update={"origin": origin, "date": min(dates, default=self.stored.date or label.date)}
            )
        # Once more, for the secrets that showed only after they were first quoted.
        try:
            exchanges = [each.scrubbed(self.scrubber) for each in [*kept, *new]]
        except CompressionError as error:
            raise CassetteError(f"{self.name} was not written: a response cannot be scrubbed, since {error}") from None
        for before, after in zip(new, exchanges[len(kept) :], strict=True):
            if before.endpoint and before.request.body != after.request.body:
                raise CassetteError(
                    f"{self.name} was not written: a request quotes a secret that only a later one shows to be a "
                    "credential, so it could not be replayed. Keep it out of the prompt"
                )
        cassette = Cassette(self.filters.to_save(exchanges), label, metadata)
        self.filters.storage.save(self.path, self.name, cassette)
        self.saved = cassette

    def _kept(self, new: list[Exchange]) -> list[Exchange]:
        """The stored exchanges that this run does not replace."""
        stored = self.stored.exchanges if self.stored else []
        if self.mode == "rewrite":
            made = set(map(self._identity, new)) if self.shared else None
            return [each for each in stored if made is not None and self._identity(each) not in made]
        drops_unused = (self.provisional and not self.shared) or self.filters.setting("drop_unused_requests")
        return [each for place, each in enumerate(stored) if self.matcher.plays[place] or not drops_unused]

    def _identity(self, exchange: Exchange) -> object:
        if exchange.endpoint is None:
            return exchange.request.method, exchange.request.url
        return MaskedRequest(exchange.scrubbed(self.scrubber).model_request, self.ignored).key
