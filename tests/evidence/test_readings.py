"""The readings of a URL whose end is in doubt."""

import pytest

from pytest_urlcontext.evidence.urls import readings, settled
from tests.support.replies import A


@pytest.mark.parametrize(
    ("url", "shorter"),
    [
        (A, []),
        (f"{A}на", [A]),
        (f"{A}1ж", [f"{A}1"]),
        (f"{A}éна", [f"{A}é"]),
        (f"{A}/жa", []),
        (f"{A}/жaж", [f"{A}/жa"]),
        (f"{A}/東京", [f"{A}/東"]),
        (f"{A}_(b)'s", [f"{A}_(b)"]),
        (f"{A}/UNIX.'s", [f"{A}/UNIX"]),
        (f"{A}&quot;", [A]),
        ("é'", ["é"]),
        ("a'", ["a"]),
        ("'a", []),
        (".'", []),
    ],
)
def test_a_reading_ends_where_a_word_or_a_script_does(url, shorter):
    assert readings(url) == [url, *shorter]


@pytest.mark.parametrize(
    ("urls", "reported", "pages"),
    [
        ([f"{A}/東", f"{A}/東京"], [f"{A}/東"], [f"{A}/東", f"{A}/東京"]),
        ([f"{A}/東京"], [f"{A}/東"], [f"{A}/東"]),
        ([f"{A}/東京"], [f"{A}/東", f"{A}/東京"], [f"{A}/東京"]),
        ([f"{A}/東a", f"{A}/東a's"], [f"{A}/東a"], [f"{A}/東a"]),
    ],
)
def test_the_longest_reported_reading_settles_a_url(urls, reported, pages):
    assert list(settled(urls, reported)) == pages


def test_a_second_url_may_have_its_scheme_in_capitals():
    assert settled([f"{A}|new=HTTPS://example.com/b"], [A]) == (A, "HTTPS://example.com/b")
