"""What we see when we fetch a page ourselves: why the model may not have read it, or that it did not get the page."""

from __future__ import annotations

import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote, urljoin, urlsplit

from pytest_urlcontext.check.site.page_text import PageText, words_in
from pytest_urlcontext.check.site.visitor import Robots, Visit, Visitor
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.check.verdict import Copy
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.evidence.result import LOOKS_FINE, Cause, Shortfall
from pytest_urlcontext.report.amounts import NEXT_TO_NOTHING
from pytest_urlcontext.report.text import excerpt, percent, visible
from pytest_urlcontext.scrubbing.secrets import Secrets

MOST_FETCHED = 500
"""Of the pages that are unread or came as next to nothing, and as many again of the others."""
_LARGEST_PAGE = 34_000_000
_LARGEST_PAGE_PARSED = 5_000_000
# A copy is cut if it lacks both this many characters and this share of the page.
_FEWEST_LACKING = 1000
_SMALLEST_SHARE_LACKING = 0.1
_SMALLEST_OTHER_VERSION = 0.2
"""A copy that ends in other words than the page is taken for another version of it, if it is this share as long."""

_NOT_LOOKED_AT = Cause("we did not look, since you did not name its host")
_PAST_THE_LIMIT = Cause(f"we did not look, since a run fetches at most {MOST_FETCHED} such pages")
_REDIRECTS = "it redirects"
_A_LOGIN = "it is a login page"
_MISSING = "it is the site's page for a missing address"
_LOGIN_WORDS = {"login", "signin", "sso", "auth", "oauth", "oauth2", "authorize", "sign"}

_HTML = ("text/html", "application/xhtml+xml")
_TEXT = ("text/", "application/json", "application/xml", "application/javascript")
_READ_BY_CLAUDE = (*_TEXT, "application/pdf")
_READ_BY_GEMINI = (*_READ_BY_CLAUDE, "application/rtf", "image/png", "image/jpeg", "image/bmp", "image/webp")
_GEMINI_FETCHERS = ("Google-Extended", "GoogleAgent-URLContext")
_CLAUDE_FETCHERS = ("Claude-User",)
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


class Comparison(NamedTuple):
    """What came of setting a model's copy of a page beside our own."""

    shortfall: Shortfall | None = None
    page_chars: int | None = None
    """The length of the page's text, as we fetched it."""
    why_not: Cause | None = None
    """Why we have no copy of our own."""
    needs_a_count: bool = False
    """Whether the page would be `empty` if its count were tiny, and the service gave none."""


class _Fetched(NamedTuple):
    """A visit without its body, and the text of that if it has any."""

    visit: Visit
    size: int
    page: PageText | None


class Explainer:
    """Looks at pages, from any number of threads. It fetches each page and each robots.txt once."""

    def __init__(self, visitor: Visitor) -> None:
        self._visitor = visitor
        self._made_up_name = f"no-such-page-{uuid.uuid4().hex}"
        self._made: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = defaultdict(threading.Lock)
        self._admitted: dict[bool, set[str]] = {True: set(), False: set()}
        self._lock = threading.Lock()

    def explain(self, target: Target, model: str) -> list[Cause]:
        """Give what stands in a model's way, the most telling first. Past the limit of pages, give nothing."""
        if not self._visitor.may_visit(target.url):
            return [_NOT_LOOKED_AT]
        if not self._admits(target.url, is_in_doubt=True):
            return []
        fetched = self._fetch(target.url)
        causes = [*self._bars([target.url, fetched.visit.url], model), *_findings(fetched, model, target)]
        return [_fit_to_show(cause, target) for cause in causes or [_looks_fine(fetched)]]

    def compare(self, target: Target, copy: Copy) -> Comparison:
        """Say whether a page that the service calls read is `empty` or `cut`. That takes its evidence and our own."""
        if not self._visitor.may_visit(target.url):
            return Comparison(why_not=_NOT_LOOKED_AT)
        if not self._admits(target.url, is_in_doubt=copy.is_tiny()):
            return Comparison(why_not=_PAST_THE_LIMIT)
        fetched = self._fetch(target.url)
        page = fetched.page
        # The menus around a shell or a login may be long, and are no content.
        is_tiny = copy.is_tiny(beyond=len(page.menus) if page else 0)
        stand_in = self._stand_in(target, fetched) if is_tiny or copy.size is None else None
        shortfall = None
        if stand_in and copy.size is not None:
            enough = max(NEXT_TO_NOTHING * copy.in_a_token, copy.size * 3 // 2)
            shortfall = Shortfall(state="empty", cause=str(_fit_to_show(stand_in, target)), holds_below=enough)
        elif page and copy.text is not None and not fetched.visit.failure:
            shortfall = _cut(page, copy, fetched.visit, target)
        failure = None if shortfall else fetched.visit.failure
        return Comparison(
            shortfall,
            page_chars=page.chars if page and not failure else None,
            why_not=_fit_to_show(failure, target) if failure else None,
            needs_a_count=stand_in is not None and copy.size is None,
        )

    def _stand_in(self, target: Target, fetched: _Fetched) -> Cause | None:
        """Say what the site gives in place of the page, if that is a shell, a login or its page for what is missing."""
        url = target.url
        visit, _, page = fetched
        if visit.code in (404, 410):
            return Cause(_MISSING, f"{visit.code} {visit.reason}".strip())
        cause = _shell_or_login(fetched, target)
        if cause or page is None or visit.failure:
            return cause
        if page.says_not_found:
            return Cause(_MISSING, f'it says "{_quoted(page.text, target, 60)}"')
        # Many a site gives its front page for any address, and that is still its front page.
        path = urlsplit(url).path.removesuffix("index.html").rstrip("/")
        if not path:
            return None
        made_up = urljoin(url, f"{path.rpartition('/')[0]}/{self._made_up_name}")
        other = self._fetch(made_up)
        leads_here = other.visit.redirect and not visit.redirect and other.visit.url == visit.url
        if other.page and not leads_here and _gist(other.page, made_up) == _gist(page, url):
            return Cause(_MISSING, "a made-up address gives the same")
        return None

    def _bars(self, urls: list[str], model: str) -> list[Cause]:
        for url in filter(self._visitor.may_visit, urls):
            root = urljoin(url, "/")
            robots = self._once(("robots", root), partial(Robots, root, self._visitor))
            for fetcher in _CLAUDE_FETCHERS if is_claude(model) else _GEMINI_FETCHERS:
                rule = robots.rule_against(fetcher, url)
                if rule:
                    return [Cause(f"robots.txt bars {fetcher}", rule)]
        return []

    def _admits(self, url: str, is_in_doubt: bool) -> bool:
        """Count a page against its limit. Those in doubt have their own, so that sound pages do not use it up."""
        with self._lock:
            if len(self._admitted[is_in_doubt]) < MOST_FETCHED:
                self._admitted[is_in_doubt].add(url)
            return any(url in urls for urls in self._admitted.values())

    def _fetch(self, url: str) -> _Fetched:
        def fetch() -> _Fetched:
            visit = self._visitor.visit(url, _LARGEST_PAGE)
            return _Fetched(replace(visit, body=b""), len(visit.body), _text_of(visit))

        return self._once(url, fetch)

    def _once(self, key: Hashable, make: Callable[[], Made]) -> Made:
        with self._lock:
            lock = self._locks[key]
        with lock:
            if key not in self._made:
                self._made[key] = make()
            made: Made = self._made[key]
        return made


def is_a_bar(cause: Cause) -> bool:
    """Say whether a finding would keep any try from reading the page."""
    return cause.summary not in (LOOKS_FINE, _NOT_LOOKED_AT.summary, _REDIRECTS)


def _text_of(visit: Visit) -> PageText | None:
    if visit.problem or len(visit.body) > _LARGEST_PAGE_PARSED:
        return None
    if visit.media_type in _HTML or not visit.body:
        return PageText.of_html(visit.body, visit.charset)
    if visit.media_type in ("text/plain", "text/markdown"):
        return PageText.of_text(visit.body.decode("utf-8-sig", "replace"))
    return None


def _findings(fetched: _Fetched, model: str, target: Target) -> Iterator[Cause]:
    visit = fetched.visit
    if visit.failure:
        yield visit.failure
    if visit.redirect and not visit.problem:
        yield Cause(_REDIRECTS, f"{visit.redirect} to {visit.url}")
    if visit.failure:
        return
    kind = visit.media_type
    readable = _READ_BY_CLAUDE if is_claude(model) else _READ_BY_GEMINI
    if kind and not (kind.startswith(readable) or kind.endswith(("+xml", "+json"))):
        yield Cause("its type is none that the tool reads", kind)
    if visit.is_cut and not is_claude(model):
        length = visit.headers.get("content-length", "")
        size = _size(int(length)) if length.isdecimal() and len(length) < 20 else ""
        yield Cause(f"it is over the {_LARGEST_PAGE // 10**6} MB that the tool reads", size)
    yield from filter(None, [_shell_or_login(fetched, target)])


def _shell_or_login(fetched: _Fetched, target: Target) -> Cause | None:
    visit, _, page = fetched
    where = urlsplit(visit.url)
    leads_to_a_login = visit.redirect and _LOGIN_WORDS.intersection(words_in(f"{where.hostname} {where.path}"))
    # A redirect to a host that the user did not name is not followed, so only its address can tell.
    if visit.code == 401 or (leads_to_a_login and (page is None or page.is_a_shell)):
        return Cause(_A_LOGIN, f"it redirects to {visit.url}" if visit.redirect else "401")
    if page is None or visit.failure:
        return None
    if page.is_a_login:
        return Cause(_A_LOGIN, f'it says "{_quoted(page.text, target, 60)}"' if page.text else "")
    if page.is_a_shell:
        return Cause("it has next to no text without its scripts", f"{page.chars} characters")
    return None


def _cut(page: PageText, copy: Copy, visit: Visit, target: Target) -> Shortfall | None:
    assert copy.text is not None
    reach = page.reach_of(copy.text)
    may_lack = max(_FEWEST_LACKING, int(page.chars * _SMALLEST_SHARE_LACKING))
    is_far_too_short = copy.is_tiny() or len(copy.text) < page.chars * _SMALLEST_OTHER_VERSION
    if reach.lacking < may_lack or not (is_far_too_short or page.holds_the_end_of(copy.text)):
        return None
    if reach.chars:
        heading = f', and stops under "{_quoted(reach.heading, target, 80)}"' if reach.heading else ""
        got = f"it has {reach.chars:,} of {page.chars:,} characters ({percent(reach.chars / page.chars)}){heading}"
        cause = Cause("the model's copy stops before the page's end", got)
    else:
        text = _quoted(copy.text, target, 60)
        got = f'{len(copy.text):,} characters ("{text}"), and the site serves us {page.chars:,}{_through_a_cdn(visit)}'
        cause = Cause("the model got next to none of the page", got)
    enough = len(copy.text) + max(reach.lacking - may_lack, reach.lacking // 2)
    return Shortfall(state="cut", cause=str(_fit_to_show(cause, target)), holds_below=enough)


def _gist(page: PageText, url: str) -> list[str]:
    """Give a page's words, without the address and the numbers that a page for what is missing may quote."""
    address = unquote(urlsplit(url).path)
    name = address.rstrip("/").rpartition("/")[2]
    return [word for word in words_in(page.text.replace(address, "")) if word.isalpha() and word != name]


def _looks_fine(fetched: _Fetched) -> Cause:
    visit = fetched.visit
    kind = visit.media_type or "no type"
    return Cause(LOOKS_FINE, f"{visit.code}, {kind}, {_size(fetched.size)}{_through_a_cdn(visit)}")


def _through_a_cdn(visit: Visit) -> str:
    lines = [f"{name}: {value}".lower() for name, value in visit.headers.items()]
    cdn = next((name for name, starts in _CDNS.items() if any(line.startswith(starts) for line in lines)), None)
    return f", through {cdn}, whose rules for bots may keep the model's fetcher out" if cdn else ""


def _fit_to_show(cause: Cause, target: Target) -> Cause:
    return Cause(*(_quoted(part, target, 400) for part in cause))


def _quoted(text: str, target: Target, length: int) -> str:
    """Give the start of a site's text. It is scrubbed before it is cut, since half of a secret would not be found."""
    secrets = Secrets()
    for credential in target.credentials:
        secrets.learn(credential)
    return visible(excerpt(secrets.scrub(text), length))


def _size(count: int) -> str:
    return f"{count / 10**6:,.1f} MB" if count >= 10**6 else f"{count / 1000:,.1f} kB"
