"""Telling what kind of list a file is, and reading it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.check.lists import text, xml
from pytest_urlcontext.check.lists.html import links_in_html
from pytest_urlcontext.check.lists.links import (
    MALFORMED,
    MAX_BYTES,
    NO_SCHEME,
    RELATIVE,
    TOO_LARGE,
    UNDECODED,
    Found,
    Link,
    decode,
    unpacked,
)
from pytest_urlcontext.errors import InputError

_ZIP_START = b"PK\x03\x04"
_WEB_PAGE = re.compile(
    r"\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype (html|netscape)|(html|head|body|meta|dl|ul|div|p|h1|a)[\s>])",
    re.IGNORECASE | re.DOTALL,
)
_LLMS_NAME = re.compile(r"llms(-\w+)?\.txt$")
_LLMS_TEXT = re.compile(r"\s*# .*\n(.*\n)*?[-*] \[.*]\(")


def read_all(file: BinaryIO, name: str) -> bytes:
    """Read a file or a pipe, but no further than the limit. Raises InputError."""
    data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} {TOO_LARGE}")
    return data


def read_list(data: bytes, name: str, encoding: str | None = None, base: str | None = None) -> Found:
    """Find the URLs in a file's bytes. Raises InputError.

    `name` is the file's name or address, whose suffix hints at the format. Relative links are resolved against `base`.
    """
    data = unpacked(data, name)
    if data.startswith(_ZIP_START):
        from pytest_urlcontext.check.lists.workbook import links_in_workbook

        return _collect(links_in_workbook(data, name), name, base)
    content = decode(data, name, encoding)
    file_name = name.lower().partition("?")[0].removesuffix(".gz")
    is_markdown = file_name.endswith((".md", ".markdown", ".mdx"))
    if not is_markdown and (is_a_web_page(content) or file_name.endswith((".html", ".htm"))):
        return _collect(links_in_html(content), name, base)
    if xml.is_xml(content):
        links, is_an_index = xml.links_in_xml(content, name)
        found = _collect(links, name, base)
        found.is_xml = True
        return replace(found, urls=[], lists=found.urls) if is_an_index else found
    looks_like_llms_txt = not is_markdown and _LLMS_TEXT.match(content[:5000]) is not None
    is_llms_txt = looks_like_llms_txt or _LLMS_NAME.search(file_name) is not None
    if is_llms_txt:
        found = _collect(text.links_in_markdown(content), name, base)
        further = list(filter(is_llms_txts_address, found.urls))
        return replace(found, urls=[url for url in found.urls if not is_llms_txts_address(url)], lists=further)
    if is_markdown:
        return _collect(text.links_in_markdown(content), name, base)
    return _collect(text.links_in_text(content, name), name, base)


def is_llms_txts_address(url: str) -> bool:
    return url.partition("?")[0].partition("#")[0].lower().endswith("/llms.txt")


def is_a_web_page(content: str) -> bool:
    return _WEB_PAGE.match(content[:2000]) is not None


def _collect(links: Iterable[Link], name: str, base: str | None) -> Found:
    found = Found()
    for place, url, why_skipped, is_a_page in links:
        if UNDECODED.search(url):
            raise InputError(
                f"{name} is not UTF-8, and the URL on {place} has a letter that depends on its encoding. "
                "Save it as UTF-8, or name the encoding, as in --encoding cp1252"
            )
        if why_skipped == RELATIVE and base:
            url, why_skipped = _resolved(url, base)
        if why_skipped is None:
            found.urls.append(url)
            continue
        found.skipped.append(f"{place}: {url} ({why_skipped})")
        if not is_a_page:
            continue
        if why_skipped == RELATIVE:
            found.unresolved += 1
        else:
            found.unusable += 1
    return found


def _resolved(link: str, base: str) -> tuple[str, str | None]:
    """Give a relative link as a whole URL, and any reason to skip it still."""
    try:
        url = urljoin(base, "%20".join(link.split()))
        return url, None if urlsplit(url).hostname else NO_SCHEME
    except ValueError:
        return link, MALFORMED
