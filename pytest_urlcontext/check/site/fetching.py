"""Our own fetch of a page, and what both explaining and comparing take from it."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.check.site.page_text import PageText, words_in
from pytest_urlcontext.check.site.visitor import Robots, Visit, Visitor
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.evidence.result import Cause
from pytest_urlcontext.report.text import excerpt, visible
from pytest_urlcontext.scrubbing.secrets import Secrets

MOST_FETCHED = 500
"""Of the pages that are unread or came as next to nothing, and as many again of the others."""
LARGEST_PAGE = 34_000_000
_LARGEST_PAGE_PARSED = 5_000_000

NOT_LOOKED_AT = Cause("we did not look, since you did not name its host")
_A_LOGIN = "it is a login page"
_LOGIN_WORDS = {"login", "signin", "sso", "auth", "oauth", "oauth2", "authorize", "sign"}

_HTML = ("text/html", "application/xhtml+xml")
# What each CDN adds to a response, as the start of a header's line.
_CDNS = {
    "Cloudflare": ("cf-ray:", "server: cloudflare"),
    "CloudFront": ("x-amz-cf-", "server: cloudfront"),
    "Akamai": ("akamai-", "x-akamai-", "server: akamai"),
    "Fastly": ("x-fastly-", "fastly-", "x-served-by: cache-"),
    "Vercel": ("x-vercel-", "server: vercel"),
    "Netlify": ("x-nf-request-id:", "server: netlify"),
    "Azure Front Door": ("x-azure-ref:",),
    "Imperva": ("x-iinfo:",),
}

Made = TypeVar("Made")


class Fetched(NamedTuple):
    """A visit without its body, and the text of that if it has any."""

    visit: Visit
    size: int
    page: PageText | None


class Fetcher:
    """Fetches each page and each robots.txt once, for any number of threads."""

    def __init__(self, visitor: Visitor) -> None:
        self._visitor = visitor
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._admitted: dict[bool, set[str]] = {True: set(), False: set()}
        self._lock = threading.Lock()

    def may_visit(self, url: str) -> bool:
        return self._visitor.may_visit(url)

    def robots(self, url: str) -> Robots:
        root = urljoin(url, "/")
        return self._once(("robots", root), partial(Robots, root, self._visitor))

    def admits(self, url: str, is_in_doubt: bool) -> bool:
        """Count a page against its limit. Those in doubt have their own, so that sound pages do not use it up."""
        with self._lock:
            if len(self._admitted[is_in_doubt]) < MOST_FETCHED:
                self._admitted[is_in_doubt].add(url)
            return any(url in urls for urls in self._admitted.values())

    def fetch(self, url: str) -> Fetched:
        def visit_once() -> Fetched:
            visit = self._visitor.visit(url, LARGEST_PAGE)
            return Fetched(replace(visit, body=b""), len(visit.body), _text_of(visit))

        return self._once(url, visit_once)

    def _once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        with self._lock:
            lock = self._locks[key]
        with lock:
            if key not in self._made:
                self._made[key] = make()
            made: Made = self._made[key]
        return made


def _text_of(visit: Visit) -> PageText | None:
    if visit.problem or len(visit.body) > _LARGEST_PAGE_PARSED:
        return None
    if visit.media_type in _HTML or not visit.body:
        return PageText.of_html(visit.body, visit.charset)
    if visit.media_type in ("text/plain", "text/markdown"):
        return PageText.of_text(visit.body.decode("utf-8-sig", "replace"))
    return None


def shell_or_login(fetched: Fetched, target: Target) -> Cause | None:
    visit, _, page = fetched
    where = urlsplit(visit.url)
    leads_to_a_login = visit.redirect and _LOGIN_WORDS.intersection(words_in(f"{where.hostname} {where.path}"))
    # A redirect to a host that the user did not name is not followed, so only its address can tell.
    if visit.code == 401 or (leads_to_a_login and (page is None or page.is_a_shell)):
        return Cause(_A_LOGIN, f"it redirects to {visit.url}" if visit.redirect else "401")
    if page is None or visit.failure:
        return None
    if page.is_a_login:
        return Cause(_A_LOGIN, f'it says "{quoted(page.text, target, 60)}"' if page.text else "")
    if page.is_a_shell:
        return Cause("it has next to no text without its scripts", f"{page.chars} characters")
    return None


def through_a_cdn(visit: Visit) -> str:
    lines = [f"{name}: {value}".lower() for name, value in visit.headers.items()]
    cdn = next((name for name, starts in _CDNS.items() if any(line.startswith(starts) for line in lines)), None)
    return f", through {cdn}, whose rules for bots may keep the model's fetcher out" if cdn else ""


def fit_to_show(cause: Cause, target: Target) -> Cause:
    return Cause(*(quoted(part, target, 400) for part in cause))


def quoted(text: str, target: Target, length: int) -> str:
    """Give the start of a site's text. It is scrubbed before it is cut, since half of a secret would not be found."""
    secrets = Secrets()
    for credential in target.credentials:
        secrets.learn(credential)
    return visible(excerpt(secrets.scrub(text), length))
