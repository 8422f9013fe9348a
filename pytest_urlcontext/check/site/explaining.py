"""Why a model may not have read a page, as far as our own fetch of it shows."""

from __future__ import annotations

from collections.abc import Iterator

from pytest_urlcontext.check.site.fetching import (
    LARGEST_PAGE,
    NOT_LOOKED_AT,
    Fetched,
    Fetcher,
    fit_to_show,
    shell_or_login,
    through_a_cdn,
)
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.evidence.result import LOOKS_FINE, Cause

_REDIRECTS = "it redirects"
_TEXT = ("text/", "application/json", "application/xml", "application/javascript")
_READ_BY_CLAUDE = (*_TEXT, "application/pdf")
_READ_BY_GEMINI = (*_READ_BY_CLAUDE, "application/rtf", "image/png", "image/jpeg", "image/bmp", "image/webp")
_GEMINI_AGENTS = ("Google-Extended", "GoogleAgent-URLContext")
_CLAUDE_AGENTS = ("Claude-User",)


def explain(fetcher: Fetcher, target: Target, model: str) -> list[Cause]:
    """Give what stands in a model's way, the most telling first. Past the limit of pages, give nothing."""
    if not fetcher.may_visit(target.url):
        return [NOT_LOOKED_AT]
    if not fetcher.admits(target.url, is_in_doubt=True):
        return []
    fetched = fetcher.fetch(target.url)
    causes = [*_bars(fetcher, [target.url, fetched.visit.url], model), *_findings(fetched, model, target)]
    return [fit_to_show(cause, target) for cause in causes or [_looks_fine(fetched)]]


def is_a_bar(cause: Cause) -> bool:
    """Say whether a finding would keep any try from reading the page."""
    return cause.summary not in (LOOKS_FINE, NOT_LOOKED_AT.summary, _REDIRECTS)


def _bars(fetcher: Fetcher, urls: list[str], model: str) -> list[Cause]:
    for url in filter(fetcher.may_visit, urls):
        for agent in _CLAUDE_AGENTS if is_claude(model) else _GEMINI_AGENTS:
            rule = fetcher.robots(url).rule_against(agent, url)
            if rule:
                return [Cause(f"robots.txt bars {agent}", rule)]
    return []


def _findings(fetched: Fetched, model: str, target: Target) -> Iterator[Cause]:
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
        yield Cause(f"it is over the {LARGEST_PAGE // 10**6} MB that the tool reads", size)
    yield from filter(None, [shell_or_login(fetched, target)])


def _looks_fine(fetched: Fetched) -> Cause:
    visit = fetched.visit
    kind = visit.media_type or "no type"
    return Cause(LOOKS_FINE, f"{visit.code}, {kind}, {_size(fetched.size)}{through_a_cdn(visit)}")


def _size(count: int) -> str:
    return f"{count / 10**6:,.1f} MB" if count >= 10**6 else f"{count / 1000:,.1f} kB"
