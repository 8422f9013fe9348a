"""The exact spelling in which a URL is found, normalised and selected."""

import pytest

from pytest_urlcontext.evidence.pairing import pair_up, select
from pytest_urlcontext.evidence.urls import extract_bare_urls, extract_urls, normalise, selects
from tests.support.replies import A, B


@pytest.mark.parametrize(
    ("text", "url"),
    [
        (f"{A}(b]c", A),
        (f"{A}(b]c)", A),
        (f"{A}(b[c])d", f"{A}(b[c])d"),
        (f"{A}(b c)", A),
        (f"url={A}?q=", f"{A}?q="),
        (f"{A}/{{b}}/c", f"{A}/{{b}}/c"),
        (f"{A}/UNIX.", f"{A}/UNIX"),
        (f"See _{A}_", A),
        (f"See ~{A}~", A),
        (f"_See {A}_", f"{A}_"),
    ],
)
def test_brackets_and_emphasis_must_pair(text, url):
    assert extract_urls(text) == (url,)


@pytest.mark.parametrize(
    ("text", "urls"),
    [
        ("See www.example.com/a.", ("www.example.com/a",)),
        ("www.example.com", ("www.example.com",)),
        ("www.t.co", ("www.t.co",)),
        ("www.example", ()),
        ("https://www.example.com", ()),
        (A, ()),
    ],
)
def test_a_bare_url_needs_a_domain(text, urls):
    assert extract_bare_urls(text) == urls


@pytest.mark.parametrize(
    ("url", "normal"),
    [
        ("http://[x", "http://[x"),
        ("file:///a/", "file:///a"),
        ("http://[::1]:8080/", "http://[::1]:8080"),
        ("http://My_Host/", "http://my_host"),
        ("Example.com/a/", "example.com/a"),
        (f" {A}?q=%2f%41 ", f"{A}?q=%2FA"),
        (f"{A}/?v=1", f"{A}?v=1"),
        (f"{A}?v=1&token=abc", f"{A}?v=1&token=REDACTED"),
        ("https://\uff45xample.com/a", A),
        (f"{A}/UNIX/#/UNIX/", f"{A}/UNIX#/UNIX"),
        (f"{A}/%7E%58", f"{A}/~X"),
        ("HTTPS://EXAMPLE.COM", "https://example.com"),
        (f"{A}#!", A),
        (f"{A}#/b#c", f"{A}#/b"),
    ],
)
def test_the_normal_spelling(url, normal):
    assert normalise(url) == normal


@pytest.mark.parametrize(
    ("pattern", "url", "fits"),
    [
        ("example.com/*", A, True),
        ("ftp://example.com/*", "https://ftp://example.com/a", False),
        ("ex*", A, False),
    ],
)
def test_only_a_host_with_no_scheme_takes_any_scheme(pattern, url, fits):
    assert selects(pattern, url) is fits


def test_a_pattern_selects_more_than_the_url_that_is_spelt_like_it():
    pattern = "https://example.com/*"
    assert [pair.url for pair in select(pair_up([pattern, B], []), pattern)] == [pattern, B]


def test_a_star_alone_selects_even_a_broken_url():
    assert selects("*", "http://[x\ny")


def test_the_next_url_ends_one_in_any_letter_case():
    assert extract_urls(f"{A},{B.upper()}") == (A, B.upper())
