"""What has changed for one saved page, word for word."""

import pytest

from pytest_urlcontext import Call
from pytest_urlcontext.check.verdict import PageReading, compare_page
from pytest_urlcontext.evidence.result import PageResult
from tests.support.replies import A, B


def reading(state="read", statuses=("SUCCESS",), model="m", version=None, **fields):
    page = PageResult(url=A, model=model, state=state, statuses=statuses, **fields)
    return PageReading(page, [Call(model=model, model_version=version)])


def changes(old, new, **options):
    return [f"{each.kind}: {each.detail}" for each in compare_page(old, new, **options)]


READ, UNREAD = reading(), reading("not read", ["ERROR"])


def test_a_change_names_its_page():
    assert [each.url for each in compare_page(READ, UNREAD)] == [A]


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        (READ, READ, None),
        (UNREAD, UNREAD, None),
        (reading("inconclusive", []), UNREAD, "change: a new page: ERROR"),
        (READ, UNREAD, "regression: SUCCESS -> ERROR"),
        (READ, reading("not read", ["ERROR"], known=True), "change: SUCCESS -> ERROR"),
        (UNREAD, READ, "change: ERROR -> SUCCESS"),
        (UNREAD, reading("not read", ["PAYWALL"]), "change: ERROR -> PAYWALL"),
        (READ, reading("read elsewhere", ["ERROR"], read_as=B), f"regression: SUCCESS -> ERROR, read as {B}"),
        (READ, reading("not read", ["SUCCESS", "ERROR"]), "unstable: SUCCESS -> ERROR in 1 of 2, SUCCESS in 1 of 2"),
        (READ, reading("inconclusive", []), "inconclusive: outage on the new side: it was not asked for"),
        (READ, reading("inconclusive", causes=["Busy", "Slow"]), "inconclusive: outage on the new side: Busy; Slow"),
        (
            reading(version="m"),
            reading(model="new", version="m"),
            "inconclusive: new was served by m, as the old side was",
        ),
    ],
)
def test_only_losing_a_page_is_a_regression(old, new, change):
    assert changes(old, new) == ([change] if change else [])


@pytest.mark.parametrize(
    ("field", "old", "new", "change"),
    [
        ("tool_tokens", 1000, 499, "regression: tool tokens 1,000 -> 499 (-50%)"),
        ("tool_tokens", 5000, 1000, "regression: tool tokens 5,000 -> 1,000 (-80%)"),
        ("tool_tokens", 1000, 0, "regression: tool tokens 1,000 -> 0 (-100%)"),
        ("tool_tokens", 1000, 500, "regression: tool tokens 1,000 -> 500 (-50%)"),
        ("tool_tokens", 999, 100, "regression: tool tokens 999 -> 100 (-90%)"),
        ("tool_tokens", 1000, 3000, "regression: tool tokens 1,000 -> 3,000 (+200%)"),
        ("tool_tokens", 200, 301, "change: tool tokens 200 -> 301 (+50%)"),
        ("tool_tokens", 200, 300, None),
        ("tool_tokens", 10000, 10200, None),
        ("tool_tokens", 0, 1000, "regression: tool tokens 0 -> 1,000"),
        ("tool_tokens", 1000, 501, "change: tool tokens 1,000 -> 501 (-50%)"),
        ("tool_tokens", 90, 290, "change: tool tokens 90 -> 290 (+222%)"),
        ("tool_tokens", None, 1000, None),
        ("tool_tokens", 1000, None, "change: tool tokens 1,000 -> unknown, so its size was not checked"),
        ("chars", 4000, 1000, "regression: characters 4,000 -> 1,000 (-75%)"),
        ("chars", 3999, 1000, "regression: characters 3,999 -> 1,000 (-75%)"),
        ("chars", 1000, 1400, None),
    ],
)
def test_a_size_that_halves_or_doubles_is_a_regression_unless_the_move_is_tiny(field, old, new, change):
    assert changes(reading(**{field: old}), reading(**{field: new})) == ([change] if change else [])


@pytest.mark.parametrize("difference", [{"known": True}, {"model": "other"}])
def test_a_fall_is_only_a_change_for_a_known_page_or_another_model(difference):
    new = reading(tool_tokens=1000, **difference)
    assert changes(reading(tool_tokens=4000), new) == ["change: tool tokens 4,000 -> 1,000 (-75%)"]


def test_characters_are_compared_only_if_neither_side_has_tool_tokens():
    (change,) = changes(reading(tool_tokens=1000, chars=8000), reading(chars=1000))
    assert change.startswith("change: tool tokens 1,000 -> unknown")


def test_a_tolerance_can_be_given():
    old, new = reading(tool_tokens=1000), reading(tool_tokens=700)
    assert changes(old, new, tolerance=0.2) == ["regression: tool tokens 1,000 -> 700 (-30%)"]


@pytest.mark.parametrize(
    ("new", "growth"), [(reading(tool_tokens=3000), 2), (reading(tool_tokens=400), -0.6), (UNREAD, None)]
)
def test_only_a_change_of_size_has_a_growth(new, growth):
    (change,) = compare_page(reading(tool_tokens=1000), new)
    assert change.growth == growth
