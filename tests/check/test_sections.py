"""The sections of a site, as its URLs show them."""

import pytest

from pytest_urlcontext.check.targets import sections_of


@pytest.mark.parametrize(
    "sections",
    [
        {"a.test/one": "a.test/", "a.test/two": "a.test/"},
        {"a.test/api/x": "a.test/api/", "a.test/blog/y/z": "a.test/blog/", "a.test/about": "a.test/"},
        {"a.test/api": "a.test/api/", "a.test/api/x": "a.test/api/", "a.test": "a.test/"},
        {"a.test/docs/api/x": "a.test/docs/api/", "a.test/docs/faq": "a.test/docs/", "a.test/docs": "a.test/docs/"},
        {"a.test/api/x": "a.test/api/", "a.test/blog/x": "a.test/blog/"},
        {"a.test/docs/one": "a.test/docs/", "a.test/docs/two": "a.test/docs/", "b.test/c": "b.test/c/"},
        {"a.test/find?in=a/b?c": "a.test/", "a.test/about": "a.test/"},
    ],
)
def test_a_section_is_the_first_folder_below_what_a_hosts_pages_share(sections):
    found = sections_of([f"https://www.{page}" for page in sections])
    assert found == {f"https://www.{page}": section for page, section in sections.items()}
