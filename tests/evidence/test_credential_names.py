"""Which names are like a credential's."""

import pytest

from pytest_urlcontext.evidence.redaction import has_a_credentials_word, looks_like_a_path


@pytest.mark.parametrize(
    ("name", "has"), [("token-of-ours", True), ("x-api-key-primary", True), ("x-secret", True), ("x-request-id", False)]
)
def test_any_start_of_a_name_may_be_like_a_credentials(name, has):
    assert has_a_credentials_word(name) is has


def test_a_very_long_value_is_no_path():
    assert [looks_like_a_path("./" + "a" * length) for length in (997, 998, 999)] == [True, False, False]
