"""Which parts of a URL are credentials, and which of them are handed on as secrets."""

from urllib.parse import quote

import pytest

from pytest_urlcontext.evidence.redaction import fits_redacted, redact_urls


@pytest.mark.parametrize(
    ("rest", "redacted", "secrets"),
    [
        ("me:pass:word@h.test", "REDACTED@h.test", ["pass:word"]),
        ("abc@h.test", "REDACTED@h.test", ["abc"]),
        ("h.test/?auth=12345678", "h.test/?auth=REDACTED", ["12345678"]),
        ("h.test/?auth=1234567", None, []),
        ("h.test/?key=123456789012345", None, []),
        ("h.test/?q=a%2fb", None, []),
        ("h.test/?sig=abc&se=2026", "h.test/?sig=REDACTED&se=REDACTED", ["abc"]),
        ("h.test/?u=b%3Fsig%3Dx", "h.test/?u=b%3Fsig%3DREDACTED", ["x"]),
        ("h.test/?key=%3Fsig%3Dx", "h.test/?key=REDACTED", ["x"]),
        ("h.test;token=a/b@c", "h.test;token=REDACTED", ["a/b@c"]),
        ("h.test;token=a/b;c@d", "REDACTED@d", ["a/b", "h.test;token=REDACTED;c"]),
    ],
)
def test_each_secret_is_found_and_replaced(rest, redacted, secrets):
    found = []
    assert redact_urls(f"https://{rest}", found.append) == f"https://{redacted or rest}"
    assert [each for each in found if each != "REDACTED"] == secrets


@pytest.mark.parametrize("unescaped", ["two words", '{"a":1}', "<b>", "`b`", "C:\\b", "\\u6771", "a\tb"])
@pytest.mark.parametrize("before", ["&", "&amp;", "&page=2&", "#"])
def test_a_character_that_was_left_unescaped_hides_no_later_credential(unescaped, before):
    url = f"https://h.test/?q={unescaped}{before}token="
    assert redact_urls(f"Read {url}abc now") == f"Read {url}REDACTED now"


@pytest.mark.parametrize(
    "text",
    [
        "a&token=abc at https://h.test/",
        "https://h.test/\na&token=abc",
        "https://h.test/ #token=abc or &token=abc",
        "https://h.test/ says a;Password=b",
    ],
)
def test_what_cannot_be_the_rest_of_a_url_is_left(text):
    assert redact_urls(text) == text


@pytest.mark.parametrize("url", ["https://h.test/my file.jsp;jsessionid=", "https://h.test/?q=red shoes &token="])
def test_nor_does_a_space_hide_a_session_or_a_long_credential(url):
    assert redact_urls(f"{url}0123456789abcdef") == f"{url}REDACTED"


@pytest.mark.parametrize(("depth", "value"), [(7, "red"), (8, "REDACTED")])
def test_a_value_that_is_nested_too_deeply_goes_unread(depth, value):
    def nested(url):
        for _ in range(depth):
            url = f"https://h.test/?u={quote(url, safe='')}"
        return url

    assert redact_urls(nested("https://h.test/?colour=red")) == nested(f"https://h.test/?colour={value}")


@pytest.mark.parametrize(("secrets", "fits"), [(1, True), (4, True), (5, False)])
def test_a_word_fits_with_up_to_four_secrets_in_it(secrets, fits):
    redacted = "&sig=REDACTED" * secrets
    assert fits_redacted("&sig=abc" * secrets, redacted) is fits
    assert fits_redacted(redacted, redacted)


def test_a_redacted_value_does_not_make_the_parameter_before_it_count():
    once = redact_urls("https://h.test/ &token=a)&sig=b")
    assert (once, redact_urls(once)) == ("https://h.test/ &token=a)&sig=REDACTED",) * 2
