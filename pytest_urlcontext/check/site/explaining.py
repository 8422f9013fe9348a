"""--explain: what we see when we fetch a page that the model did not read. It is a cause, and never a verdict."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from urllib.parse import urljoin

from pytest_urlcontext.check.lists.html import visible_text
from pytest_urlcontext.check.site.visitor import Robots, Visit, Visitor
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.evidence.result import LOOKS_FINE, Cause
from pytest_urlcontext.report.text import excerpt
from pytest_urlcontext.scrubbing.secrets import Secrets

MOST_EXPLAINED = 500
_LARGEST_PAGE = 34_000_000
_FEWEST_CHARACTERS = 200
_LARGEST_PAGE_PARSED = 2_000_000
_NOT_LOOKED_AT = Cause("we did not look, since you did not name its host")
_REDIRECTS = "it redirects"
_HTML = ("text/html", "application/xhtml+xml")
_READABLE = (
    *("text/", "application/json", "application/xml", "application/javascript", "application/rtf", "application/pdf"),
    *("image/png", "image/jpeg", "image/bmp", "image/webp"),
)
_GEMINI_FETCHERS = ("Google-Extended", "GoogleAgent-URLContext")
_CLAUDE_FETCHERS = ("Claude-User",)


class Explainer:
    """Looks at unread pages, from any number of threads. It fetches each site's robots.txt once."""

    def __init__(self, visitor: Visitor) -> None:
        self._visitor = visitor
        self._robots_by_url: dict[str, Robots] = {}
        self._seen: dict[str, tuple[str, list[Cause], Cause]] = {}
        self._lock = threading.Lock()

    def explain(self, target: Target, model: str) -> list[Cause]:
        """Give what stands in a model's way, the most telling first. Past the limit of pages, give nothing."""
        url = target.url
        if not self._visitor.may_visit(url):
            return [_NOT_LOOKED_AT]
        if url not in self._seen:
            if len(self._seen) >= MOST_EXPLAINED:
                return []
            visit = self._visitor.visit(url, _LARGEST_PAGE)
            self._seen[url] = visit.url, list(_findings(visit)), _looks_fine(visit)

        final_url, findings, looks_fine = self._seen[url]
        secrets = Secrets()
        for credential in target.credentials:
            secrets.learn(credential)
        causes = [*self._bars([url, final_url], model), *findings] or [looks_fine]
        return [Cause(*(excerpt(secrets.scrub(part), 400) for part in each)) for each in causes]

    def _bars(self, urls: list[str], model: str) -> list[Cause]:
        for url in filter(self._visitor.may_visit, urls):
            for fetcher in _CLAUDE_FETCHERS if is_claude(model) else _GEMINI_FETCHERS:
                rule = self._robots(url).rule_against(fetcher, url)
                if rule:
                    return [Cause(f"robots.txt bars {fetcher}", rule)]
        return []

    def _robots(self, url: str) -> Robots:
        root = urljoin(url, "/")
        with self._lock:
            if root not in self._robots_by_url:
                self._robots_by_url[root] = Robots(root, self._visitor)
            return self._robots_by_url[root]


def is_a_bar(cause: Cause) -> bool:
    """Say whether a finding would keep any try from reading the page."""
    return cause.summary not in (LOOKS_FINE, _NOT_LOOKED_AT.summary, _REDIRECTS)


def _findings(visit: Visit) -> Iterator[Cause]:
    if visit.failure:
        yield visit.failure
    if visit.redirect and not visit.problem:
        yield Cause(_REDIRECTS, f"{visit.redirect} to {visit.url}")
    if visit.failure:
        return
    kind = _media_type(visit)
    if kind and not (kind.startswith(_READABLE) or kind.endswith(("+xml", "+json"))):
        yield Cause("its type is none that the tool reads", kind)
    if visit.is_cut:
        length = visit.headers.get("content-length", "")
        size = _size(int(length)) if length.isdecimal() and len(length) < 20 else ""
        yield Cause(f"it is over the {_LARGEST_PAGE // 10**6} MB that the tool reads", size)
    elif (kind in _HTML or not visit.body) and len(visit.body) <= _LARGEST_PAGE_PARSED:
        characters = len(visible_text(visit.body))
        if characters < _FEWEST_CHARACTERS:
            yield Cause("it has next to no text without its scripts", f"{characters} characters")


def _looks_fine(visit: Visit) -> Cause:
    return Cause(LOOKS_FINE, f"{visit.code}, {_media_type(visit) or 'no type'}, {_size(len(visit.body))}")


def _media_type(visit: Visit) -> str:
    return visit.headers.get("content-type", "").partition(";")[0].strip().lower()


def _size(count: int) -> str:
    return f"{count / 10**6:,.1f} MB" if count >= 10**6 else f"{count / 1000:,.1f} kB"
