"""What is to be asked of which model, and what has come of it."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from pytest_urlcontext.cassette.names import slug, with_model
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.redaction import is_a_credential
from pytest_urlcontext.evidence.result import CassetteInfo, Outcome, Source
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import known_sum, turns_of
from pytest_urlcontext.evidence.urls import loosen
from pytest_urlcontext.expectations.causes import causes_of
from pytest_urlcontext.scrubbing.secrets import Secrets

_LONGEST_NAME = 52
_PLAIN = re.compile(r"[\w:/.-]*(\?[\w=&%-]*)?", re.ASCII)
_USERINFO = re.compile(r"(?<=://)[^/:@]+:(?!\d+(?:[/?#]|$))[^@]*(?=@)")
_PARAMETER = re.compile(r"(?<=[?&#])([\w.-]+)=([^&#]*)")


@dataclass
class Page:
    """One URL on one model. `url` may hold a credential: `shown` is all that is ever printed or saved."""

    url: str = field(repr=False)
    shown: str
    model: str
    function: str
    test: str
    """Its name in the spec, with the model as a parameter where there are several."""
    calls: list[Call] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    cassette: CassetteInfo | None = None
    outage: str | None = "not asked"
    """None once it has all its samples."""

    @property
    def cassette_name(self) -> str:
        return f"{with_model(slug(self.test), self.model)}.yaml"

    @property
    def statuses(self) -> list[str]:
        """Of each sample. The first row of a call is the URL that was asked for."""
        return [f"rejected {call.error.code}" if call.error else str(call.pairs[0].status) for call in self.calls]

    @property
    def times_read(self) -> int:
        return self.statuses.count(Status.SUCCESS)

    @property
    def outcome(self) -> Outcome:
        return "failed" if self.times_read < len(self.calls) else "inconclusive" if self.outage else "passed"

    @property
    def tool_tokens(self) -> int | None:
        """The mean of the samples that read the page, or of all if none did."""
        calls = [call for call in self.calls if call.read_urls] or self.calls
        total = known_sum(call.billed_tool_tokens for call in calls)
        return round(total / len(calls)) if calls and total is not None else None

    @property
    def causes(self) -> list[str]:
        errors = [str(call.error) for call in self.calls if call.error]
        hints = [cause for turn in turns_of(self.calls) for cause in causes_of(turn)]
        codes = [each.error_code for call in self.calls for each in call.retrievals if each.error_code]
        errors += [f"Claude's tool answered {code}" for code in codes]
        return list(dict.fromkeys(filter(None, [self.outage, *errors, *hints])))


def with_credentials_escaped(url: str) -> str:
    """The same address. Redaction is made for prose, and would stop at a bracket or an accent in a password."""

    def escape(parameter: re.Match[str]) -> str:
        name, value = parameter.groups()
        return f"{name}={quote(value, safe='%+/=')}" if is_a_credential(name, value) else parameter[0]

    if _PLAIN.fullmatch(url):
        return url
    url = _USERINFO.sub(lambda userinfo: quote(userinfo[0], safe="%:"), url)
    return _PARAMETER.sub(escape, url)


def pages_of(urls: Sequence[str], models: Sequence[str]) -> list[Page]:
    secrets = Secrets()
    shown = list(map(secrets.scrub, urls))
    names = list(map(_name, shown))
    counts = Counter(names)
    pages = []
    for url, safe, name in zip(urls, shown, names, strict=True):
        function = name if counts[name] == 1 else f"{name}_{hashlib.sha256(safe.encode()).hexdigest()[:6]}"
        pages += [
            Page(url, safe, model, function, f"{function}[{model}]" if models[1:] else function) for model in models
        ]
    return pages


def _name(url: str) -> str:
    """Short and in lower case, so that its cassette has the same name."""
    host, _, path = loosen(url).lower().partition("/")
    site, words = (re.findall("[a-z0-9]+", unquote(each)) for each in (host, path))
    start = "_".join(["test", *site])[: _LONGEST_NAME // 2].rstrip("_")
    # A path says most at its end.
    while len(words) > 1 and len("_".join([start, *words])) > _LONGEST_NAME:
        del words[0]
    return "_".join([start if site else "test_page", *words])[:_LONGEST_NAME].rstrip("_")
