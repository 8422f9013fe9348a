"""The sections of a site, as its URLs show them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from pytest_urlcontext.evidence.urls import loosen


def sections_of(urls: Collection[str]) -> dict[str, str]:
    """Give each URL's section: its first folder below what all the URLs of its host have in common."""
    paths = {url: loosen(url).partition("?")[0].split("/") for url in urls}
    common: dict[str, list[str]] = {}
    for host, *folders in paths.values():
        so_far = common.setdefault(host, folders)
        shared = next(
            (place for place, pair in enumerate(zip(so_far, folders, strict=False)) if len(set(pair)) > 1), None
        )
        common[host] = so_far[: min(len(so_far), len(folders)) if shared is None else shared]
    starts = {url: tuple(path[: len(common[path[0]]) + 2]) for url, path in paths.items()}
    pages_below = Counter(starts[url] for url, path in paths.items() if len(path) > len(starts[url]))
    sections = {}
    for url, start in starts.items():
        # A page is in a section of its own name only if it has pages below it.
        is_a_folder = start in pages_below or len(start) <= len(common[start[0]]) + 1
        sections[url] = "/".join(start if is_a_folder else start[:-1]) + "/"
    return sections
