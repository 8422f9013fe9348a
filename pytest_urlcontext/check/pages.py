"""What is to be asked of which model, and what has come of it."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from urllib.parse import quote, unquote

from pytest_urlcontext.cassette.names import slug, with_model
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.redaction import is_a_credential
from pytest_urlcontext.evidence.result import CassetteInfo, Outcome, Source
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import sum_if_known, turns_of
from pytest_urlcontext.evidence.urls import loosen
from pytest_urlcontext.expectations.causes import causes_of
from pytest_urlcontext.scrubbing.secrets import Secrets

_LONGEST_NAME = 52
_NEEDS_NO_ESCAPING = re.compile(r"[\w:/.-]*(\?[\w=&%-]*)?", re.ASCII)
_USERINFO = re.compile(r"(?<=://)[^/:@]+:(?!\d+(?:[/?#]|$))[^@]*(?=@)")
_PARAMETER = re.compile(r"(?<=[?&#])([\w.-]+)=([^&#]*)")


@dataclass
class Page:
    """One URL to ask one model about, and the samples that have come back: a call for each time that it was asked.

    `url` may hold a credential, so only its scrubbed form, `shown`, is ever printed or saved.
    """

    url: str = field(repr=False)
    shown: str
    model: str
    function: str
    """The name of the URL's test function in the spec."""
    test: str
    """The name of the page's test: `function`, with the model as a parameter where there are several models."""
    calls: list[Call] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    cassette: CassetteInfo | None = None
    outage: str | None = "not asked"
    """Why the page lacks some of its samples. None once it has them all."""

    @property
    def cassette_name(self) -> str:
        return f"{with_model(slug(self.test), self.model)}.yaml"

    @property
    def statuses(self) -> list[str]:
        """The status of each sample, from the call's first pair, which is the URL that was asked for."""
        return [f"rejected {call.error.code}" if call.error else str(call.pairs[0].status) for call in self.calls]

    @property
    def times_read(self) -> int:
        return self.statuses.count(Status.SUCCESS)

    @property
    def outcome(self) -> Outcome:
        if self.times_read < len(self.calls):
            return "failed"
        if self.outage:
            return "inconclusive"
        return "passed"

    @property
    def tool_tokens(self) -> int | None:
        """The mean tool tokens of the samples that read the page, or of all the samples if none read it."""
        successes = [call for call in self.calls if call.read_urls]
        calls = successes or self.calls
        total = sum_if_known(call.billed_tool_tokens for call in calls)
        if not calls or total is None:
            return None
        return round(total / len(calls))

    @property
    def causes(self) -> list[str]:
        """The distinct reasons why the page may not have been read: an outage, then errors, then likely causes."""
        errors = [str(call.error) for call in self.calls if call.error]
        retrievals = [retrieval for call in self.calls for retrieval in call.retrievals]
        tool_errors = [f"Claude's tool answered {each.error_code}" for each in retrievals if each.error_code]
        hints = [cause for turn in turns_of(self.calls) for cause in causes_of(turn)]
        causes = [cause for cause in (self.outage, *errors, *tool_errors, *hints) if cause]
        return list(dict.fromkeys(causes))


def with_credentials_escaped(url: str) -> str:
    """Give the same address, with any credential in it percent-encoded.

    Redaction is made for prose, and would stop at a bracket or an accent in a password.
    """

    def escape_if_credential(parameter: re.Match[str]) -> str:
        name, value = parameter.groups()
        return f"{name}={quote(value, safe='%+/=')}" if is_a_credential(name, value) else parameter[0]

    if _NEEDS_NO_ESCAPING.fullmatch(url):
        return url
    url = _USERINFO.sub(lambda userinfo: quote(userinfo[0], safe="%:"), url)
    return _PARAMETER.sub(escape_if_credential, url)


def pages_of(urls: Sequence[str], models: Sequence[str]) -> list[Page]:
    """Give a page for each URL on each model. URLs whose tests would have the same name are told apart by a digest."""
    secrets = Secrets()
    shown_urls = [secrets.scrub(url) for url in urls]
    functions = [_function_name(shown) for shown in shown_urls]
    uses = Counter(functions)
    pages = []
    for url, shown, function in zip(urls, shown_urls, functions, strict=True):
        if uses[function] > 1:
            digest = hashlib.sha256(shown.encode()).hexdigest()[:6]
            function = f"{function}_{digest}"
        for model in models:
            test = f"{function}[{model}]" if len(models) > 1 else function
            pages.append(Page(url, shown, model, function, test))
    return pages


def grouped_by_url(pages: Iterable[Page]) -> list[list[Page]]:
    """Group each URL's pages. They must be next to each other, as `pages_of` gives them."""
    return [list(group) for _, group in groupby(pages, key=lambda page: page.function)]


def _function_name(url: str) -> str:
    """Name the test function for a URL. The name is short and in lower case, so that its cassette has the same name."""
    host, _, path = loosen(url).lower().partition("/")
    host_words = _words_in(host)
    path_words = _words_in(path)
    start = "_".join(["test", *host_words])[: _LONGEST_NAME // 2].rstrip("_")
    # A path says most at its end.
    while len(path_words) > 1 and len("_".join([start, *path_words])) > _LONGEST_NAME:
        del path_words[0]
    if not host_words:
        start = "test_page"
    return "_".join([start, *path_words])[:_LONGEST_NAME].rstrip("_")


def _words_in(url_part: str) -> list[str]:
    return re.findall("[a-z0-9]+", unquote(url_part))
