"""The names under which an earlier release may have kept a cassette."""

import pytest

from pytest_urlcontext.cassette.names import as_any_release_scrubbed
from pytest_urlcontext.evidence.redaction import redact_urls


@pytest.mark.parametrize(
    ("query", "by_0_2"),
    [
        ("token=same&passphrase=same", "token=REDACTED&passphrase=same"),
        ("token=a&next=https%3A//h.test/%3Fpassphrase%3Db", "token=REDACTED&next=https%3A//h.test/%3Fpassphrase%3Db"),
        ("token=a&stop_token=b", "token=REDACTED&stop_token=REDACTED"),
        ('q="a"&expires=1&sig=b', 'q="a"&expires=1&sig=b'),
    ],
)
def test_todays_name_comes_first_and_that_of_0_2_is_among_the_rest(query, by_0_2):
    name = f"test_it[https://e.test/?{query}]"
    first, *rest = as_any_release_scrubbed(name, redact_urls(name))
    assert (first, f"test_it[https://e.test/?{by_0_2}]" in rest) == (redact_urls(name), True)
