"""Whether a model got the page that the service calls read, or only a stand-in for it or its start."""

from __future__ import annotations

import uuid
from typing import NamedTuple
from urllib.parse import unquote, urljoin, urlsplit

from pytest_urlcontext.check.site.fetching import (
    MOST_FETCHED,
    NOT_LOOKED_AT,
    Fetched,
    Fetcher,
    fit_to_show,
    quoted,
    shell_or_login,
    through_a_cdn,
)
from pytest_urlcontext.check.site.page_text import PageText, words_in
from pytest_urlcontext.check.site.visitor import Visit
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.check.verdict import Copy
from pytest_urlcontext.evidence.result import Cause, Shortfall
from pytest_urlcontext.report.amounts import NEXT_TO_NOTHING
from pytest_urlcontext.report.text import percent

# A copy is cut if it lacks both this many characters and this share of the page.
_FEWEST_LACKING = 1000
_SMALLEST_SHARE_LACKING = 0.1
_SMALLEST_OTHER_VERSION = 0.2
"""A copy that ends in other words than the page is taken for another version of it, if it is this share as long."""

_PAST_THE_LIMIT = Cause(f"we did not look, since a run fetches at most {MOST_FETCHED} such pages")
_MISSING = "it is the site's page for a missing address"
_MADE_UP_NAME = f"no-such-page-{uuid.uuid4().hex}"


class Comparison(NamedTuple):
    """What came of setting a model's copy of a page beside our own."""

    shortfall: Shortfall | None = None
    page_chars: int | None = None
    """The length of the page's text, as we fetched it."""
    why_not: Cause | None = None
    """Why we have no copy of our own."""
    needs_a_count: bool = False
    """Whether the page would be `empty` if its count were tiny, and the service gave none."""


def compare(fetcher: Fetcher, target: Target, copy: Copy) -> Comparison:
    """Say whether a page that the service calls read is `empty` or `cut`. That takes its evidence and our own."""
    if not fetcher.may_visit(target.url):
        return Comparison(why_not=NOT_LOOKED_AT)
    if not fetcher.admits(target.url, is_in_doubt=copy.is_tiny()):
        return Comparison(why_not=_PAST_THE_LIMIT)
    fetched = fetcher.fetch(target.url)
    page = fetched.page
    # The menus around a shell or a login may be long, and are no content.
    is_tiny = copy.is_tiny(beyond=len(page.menus) if page else 0)
    stand_in = _stand_in(fetcher, target, fetched) if is_tiny or copy.size is None else None
    shortfall = None
    if stand_in and copy.size is not None:
        enough = max(NEXT_TO_NOTHING * copy.in_a_token, copy.size * 3 // 2)
        shortfall = Shortfall(state="empty", cause=str(fit_to_show(stand_in, target)), holds_below=enough)
    elif page and copy.text is not None and not fetched.visit.failure:
        shortfall = _cut(page, copy, fetched.visit, target)
    failure = None if shortfall else fetched.visit.failure
    return Comparison(
        shortfall,
        page_chars=page.chars if page and not failure else None,
        why_not=fit_to_show(failure, target) if failure else None,
        needs_a_count=stand_in is not None and copy.size is None,
    )


def _stand_in(fetcher: Fetcher, target: Target, fetched: Fetched) -> Cause | None:
    """Say what the site gives in place of the page, if that is a shell, a login or its page for what is missing."""
    url = target.url
    visit, _, page = fetched
    if visit.code in (404, 410):
        return Cause(_MISSING, f"{visit.code} {visit.reason}".strip())
    cause = shell_or_login(fetched, target)
    if cause or page is None or visit.failure:
        return cause
    if page.says_not_found:
        return Cause(_MISSING, f'it says "{quoted(page.text, target, 60)}"')
    # Many a site gives its front page for any address, and that is still its front page.
    path = urlsplit(url).path.removesuffix("index.html").rstrip("/")
    if not path:
        return None
    made_up = urljoin(url, f"{path.rpartition('/')[0]}/{_MADE_UP_NAME}")
    other = fetcher.fetch(made_up)
    leads_here = other.visit.redirect and not visit.redirect and other.visit.url == visit.url
    if other.page and not leads_here and _gist(other.page, made_up) == _gist(page, url):
        return Cause(_MISSING, "a made-up address gives the same")
    return None


def _cut(page: PageText, copy: Copy, visit: Visit, target: Target) -> Shortfall | None:
    assert copy.text is not None
    reach = page.reach_of(copy.text)
    may_lack = max(_FEWEST_LACKING, int(page.chars * _SMALLEST_SHARE_LACKING))
    is_far_too_short = copy.is_tiny() or len(copy.text) < page.chars * _SMALLEST_OTHER_VERSION
    if reach.lacking < may_lack or not (is_far_too_short or page.holds_the_end_of(copy.text)):
        return None
    if reach.chars:
        heading = f', and stops under "{quoted(reach.heading, target, 80)}"' if reach.heading else ""
        got = f"it has {reach.chars:,} of {page.chars:,} characters ({percent(reach.chars / page.chars)}){heading}"
        cause = Cause("the model's copy stops before the page's end", got)
    else:
        text = quoted(copy.text, target, 60)
        got = f'{len(copy.text):,} characters ("{text}"), and the site serves us {page.chars:,}{through_a_cdn(visit)}'
        cause = Cause("the model got next to none of the page", got)
    enough = len(copy.text) + max(reach.lacking - may_lack, reach.lacking // 2)
    return Shortfall(state="cut", cause=str(fit_to_show(cause, target)), holds_below=enough)


def _gist(page: PageText, url: str) -> list[str]:
    """Give a page's words, without the address and the numbers that a page for what is missing may quote."""
    address = unquote(urlsplit(url).path)
    name = address.rstrip("/").rpartition("/")[2]
    return [word for word in words_in(page.text.replace(address, "")) if word.isalpha() and word != name]
