"""Which unasked URL is taken for which unread one."""

import pytest

from pytest_urlcontext import Call, Retrieval
from pytest_urlcontext.evidence.turn import Turn, pages_read_instead, substitutes

NEWS, SHOP, NEW_NEWS, NEW_SHOP = (
    f"https://example.{path}" for path in ("com/news", "com/shop", "org/z/news", "org/a/shop")
)


def turn(asked, *retrievals, **fields):
    retrievals = [Retrieval(url=each, status="SUCCESS") if isinstance(each, str) else each for each in retrievals]
    return Turn([Call(requested_urls=asked, retrievals=retrievals, **fields)])


def urls(found):
    return {requested.url: other.url for requested, other in found.items()}


@pytest.mark.parametrize(
    ("made", "options", "found"),
    [
        (turn([NEWS], NEWS, NEW_NEWS), {}, {}),
        (turn([NEWS], NEW_SHOP, NEW_NEWS), {}, {NEWS: NEW_NEWS}),
        (turn([NEWS, SHOP], NEW_SHOP), {}, {SHOP: NEW_SHOP}),
        (turn([NEWS, SHOP], NEW_SHOP, NEW_NEWS), {}, {NEWS: NEW_NEWS, SHOP: NEW_SHOP}),
        (turn([NEWS], NEW_SHOP, Retrieval(url=NEW_NEWS, status="ERROR")), {}, {NEWS: NEW_SHOP}),
        (turn([NEWS, SHOP], NEW_SHOP, NEW_NEWS), {"pattern": NEW_SHOP}, {SHOP: NEW_SHOP}),
        (turn([NEWS, SHOP], NEW_SHOP, NEW_NEWS), {"pattern": NEW_SHOP, "first": NEWS}, {NEWS: NEW_SHOP}),
        (turn([NEWS, SHOP], NEW_SHOP), {"first": NEWS}, {SHOP: NEW_SHOP}),
        (turn([NEWS, SHOP, NEW_NEWS], NEW_SHOP, NEW_NEWS), {"first": NEWS}, {SHOP: NEW_SHOP}),
        (
            turn([NEWS, SHOP], NEW_SHOP, Retrieval(url=NEW_NEWS, status="ERROR")),
            {"first": NEWS},
            {SHOP: NEW_SHOP, NEWS: NEW_NEWS},
        ),
        (turn([NEWS, SHOP], NEW_SHOP, attempted_urls=[NEWS]), {}, {NEWS: NEW_SHOP}),
        (
            turn(
                [NEWS, SHOP],
                Retrieval(url=NEW_SHOP, status="SUCCESS", in_answer_to=[NEWS]),
                attempted_urls=[NEWS, SHOP],
            ),
            {},
            {NEWS: NEW_SHOP},
        ),
    ],
)
def test_a_page_that_was_read_comes_first_and_then_the_likest(made, options, found):
    assert urls(substitutes(made, **options)) == found


def test_a_substitute_that_failed_was_not_read_instead():
    made = turn([NEWS, SHOP], NEW_SHOP, Retrieval(url=NEW_NEWS, status="ERROR"))
    assert urls(pages_read_instead(made)) == {SHOP: NEW_SHOP}
