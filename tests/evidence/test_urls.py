import enum

import pytest
from google.genai.types import UrlRetrievalStatus

from pytest_urlcontext import Status
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.urls import extract_addresses, extract_urls, normalise, selects

U = "https://example.com/a"


@pytest.mark.parametrize(
    "text",
    [
        *(f"See {U}{end}" for end in (".", ",", "?", "!", ";", ":", "...", "\nnext", "\u3002\u6b21", "\u2014and")),
        *(
            f"{a}{U}{b}"
            for a, b in ("()", "[]", "{}", "<>", '""', "''", "``", "\u201c\u201d", "\u2018\u2019", "||", "__")
        ),
        f"**{U}**",
        f"[the page]({U}).",
        f'[the page]({U} "title")',
        f"[{U}]({U})",
        f"(see {U}.)",
        f"{U} and {U}",
        f'{{"url": "{U}\\n"}}',
    ],
)
def test_what_surrounds_a_url_is_not_part_of_it(text):
    assert extract_urls(text) == (U,)


@pytest.mark.parametrize(
    "url",
    [
        "https://en.wikipedia.org/wiki/Python_(language)",
        "https://en.wikipedia.org/wiki/Moore's_law",
        "https://youtu.be/abc_",
        "http://[::1]:8080/a?b[]=1,2",
        "https://web.archive.org/web/2020/https://example.com/",
        "HTTPS://b\u00fccher.example/\u00e4",
    ],
)
def test_odd_urls_stay_whole(url):
    assert extract_urls(url) == extract_urls(f"Read [this]({url}), please.") == (url,)


@pytest.mark.parametrize("text", [f"{U},{U}b", f"['{U}','{U}b']", f"['{U}', '{U}b']", f"|{U}|{U}b|"])
def test_urls_in_a_list_come_apart(text):
    assert extract_urls(text) == (U, U + "b")


def test_a_bare_scheme_is_no_url():
    assert extract_urls("Links start with https://.") == ()


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("HTTPS://Example.COM:443/a/#top", U),
        ("http://example.com:80", "http://example.com/"),
        ("https://example.com/%61", U),
        ("https://example.com/a b/\u00e4?q=\u00f6", "https://example.com/a%20b/%c3%a4?q=%C3%B6"),
        ("https://example.com/a_(b)", "https://example.com/a_%28b%29"),
        ("https://B\u00dccher.example", "https://xn--bcher-kva.example"),
        ("https://me:secret@example.com/a", "https://REDACTED@example.com/a"),
    ],
)
def test_spellings_of_one_page(one, other):
    assert normalise(one) == normalise(other)


@pytest.mark.parametrize(
    "other", ["https://example.com/A", U + "?x=1", "https://example.com:8443/a", "https://example.com%2Fa", "http://[x"]
)
def test_different_pages(other):
    assert normalise(other) != normalise(U)


@pytest.mark.parametrize(
    ("pattern", "url", "fits"),
    [
        ("https://example.com/*", "https://EXAMPLE.com", True),
        ("https://example.com/*", "https://example.com.evil.test/", False),
        ("https://example.com/*", "https://example.com@evil.test/", False),
        ("https://*.example.com/*", "https://a.b.example.com/x", True),
        ("https://*.example.com/*", "https://evil.test/x.example.com/", False),
        ("https://*.example.com", "https://evil.test/?x=.example.com", False),
        ("*.example.com/*", "https://evil.test/a.example.com/b", False),
        ("*.example.com/*", "https://a.example.com/b", True),
        ("*.pdf", "https://example.com/a.pdf", True),
        ("https://example.com/?[a]*", "https://example.com/xa", False),
        ("https://example.com/?[a]*", "https://example.com/?[a]=1", True),
        ("https://example.com", U, False),
    ],
)
def test_patterns(pattern, url, fits):
    assert selects(pattern, url) is fits


@pytest.mark.parametrize(
    ("text", "redacted"),
    [
        ("https://me:p@ss@h.test/a@b", "https://REDACTED@h.test/a@b"),
        ("(https://h.test/?sig=a%2Bb&se=2026&x=1).", "(https://h.test/?sig=REDACTED&se=REDACTED&x=1)."),
        ("[x](https://h.test/?X-Amz-Signature=abc).", "[x](https://h.test/?X-Amz-Signature=REDACTED)."),
        ("https://h.test/#access_token=a.b.c, ok", "https://h.test/#access_token=REDACTED, ok"),
        ("https://h.test/?key=0123456789abcdef", "https://h.test/?key=REDACTED"),
        ("h.test/a?oauth_token=x&access_key=y", "h.test/a?oauth_token=REDACTED&access_key=REDACTED"),
        ("https://h.test/?__token__=exp=1~hmac=a", "https://h.test/?__token__=REDACTED"),
        ("(https://h.test/?password=a(b)c,d!e)", "(https://h.test/?password=REDACTED)"),
        ("https://h.test/?next=https://b.test/?token=x", "https://h.test/?next=https://b.test/?token=REDACTED"),
        ("https://h.test/?u=https%3A%2F%2Fb%3Fsig%3Dx", "https://h.test/?u=https%3A%2F%2Fb%3Fsig%3DREDACTED"),
        ("https://a.test/?sig=x,https://b.test/", "https://a.test/?sig=REDACTED,https://b.test/"),
        ("https://h.test/?key=colour&expires=1&pageToken=2&q=a%20b me@h.test token=1", None),
    ],
)
def test_credentials_in_urls(text, redacted):
    assert redact_urls(text) == redact_urls(redact_urls(text)) == (redacted or text)


@pytest.mark.parametrize(
    "spelling", ["paywall", "URL_RETRIEVAL_STATUS_PAYWALL", UrlRetrievalStatus("URL_RETRIEVAL_STATUS_PAYWALL")]
)
def test_a_status_takes_every_spelling(spelling):
    assert Status(spelling) is Status.PAYWALL
    assert Status(spelling) == "PAYWALL"


def test_an_unknown_status_is_kept():
    status = Status("URL_RETRIEVAL_STATUS_SUCCESS_PARTIAL")
    assert (f"{status}", status.known, status in list(Status)) == ("SUCCESS_PARTIAL", False, False)


def test_a_status_is_named_by_a_string_or_by_an_enum_of_strings():
    assert Status(enum.Enum("Theirs", {"BAD": "error"}).BAD) is Status.ERROR
    with pytest.raises(ValueError, match="1 is not a valid Status"):
        Status(1)


@pytest.mark.parametrize(
    ("text", "found"),
    [
        (f"See {U}, www.example.org and (example.net/b).", (U, "www.example.org", "example.net/b")),
        ("Start at example.com/.", ("example.com/",)),
        ("Node.js 3.2/3.3 and/or style.md, on the www.", ()),
        ("http\u017f://intranet", ()),  # a long s is no s, though the case is ignored
    ],
)
def test_an_address_has_a_scheme_a_www_or_a_path(text, found):
    assert extract_addresses(text) == found
