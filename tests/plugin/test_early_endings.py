"""A skip, an xfail or a fixture's error hides nothing that the calls before it have shown."""

import pytest

from tests.support.replies import OVERLOADED, TOO_MANY, A, error, gemini

GIVING_UP = """
import app
from google.genai.errors import APIError
def read():
    try:
        text = app.summarise(A)
    except APIError:
        text = ""
    if "About" not in text:
        pytest.{ending}("not today")
"""
PLACES = {
    "body": "@urlcontext\ndef test_it(): read()",
    "fixture": "@pytest.fixture\ndef page(): read()\n@urlcontext\ndef test_it(page): pass",
    "shared fixture": "@pytest.fixture(scope='module')\ndef page(): read()\n@urlcontext\ndef test_it(page): pass",
}
TRY = "--urlcontext-try=new-model"
everywhere = pytest.mark.parametrize("place", PLACES)


def record(project, place, ending="skip"):
    project.write(GIVING_UP.format(ending=ending) + PLACES[place])
    project.record().assert_outcomes(passed=1)


@everywhere
@pytest.mark.parametrize(("ending", "option"), [("skip", "--urlcontext-verify"), ("xfail", TRY)])
def test_a_lost_page_is_a_regression(project, place, ending, option):
    record(project, place, ending)
    project.service.always(gemini((A, "ERROR")))
    result = project.live(option)
    assert (result.ret, "regression: test_it.py::test_it" in result.stdout.str()) == (1, True)
    assert "regression against the cassette" in result.stdout.str()


@everywhere
@pytest.mark.parametrize(
    ("reply", "option"),
    [(OVERLOADED, "--urlcontext-verify"), (error(404, "NOT_FOUND", "models/new-model is not found"), TRY)],
    ids=["outage", "unknown model"],
)
def test_an_outage_is_inconclusive(project, place, reply, option):
    record(project, place)
    project.service.always(reply)
    result = project.live(option)
    assert (result.ret, "Inconclusive: " in result.stdout.str()) == (1, True)


@everywhere
def test_a_skip_that_follows_no_change_stays_a_skip(project, place):
    record(project, place)
    project.service.always(gemini(A, text="Other words."))
    project.live("--urlcontext-verify").assert_outcomes(skipped=1)


@everywhere
def test_a_skip_before_any_call_stays_a_skip_and_verifies_nothing(project, place):
    record(project, place)
    project.write("def read(): pytest.skip('no key')\n" + PLACES[place])
    result = project.replay("--urlcontext-verify")
    assert (result.ret, result.parseoutcomes()) == (1, {"skipped": 1})
    result.stdout.fnmatch_lines(["NOTHING WAS VERIFIED: no test asked the service*"])


@everywhere
def test_a_new_models_rejection_is_a_regression_whatever_it_breaks(project, place):
    project.write("import app\ndef read(): app.summarise(A)\n" + PLACES[place])
    project.record()
    project.service.always(TOO_MANY)
    output = project.live(TRY).stdout.str()
    assert ("regression: test_it.py::test_it" in output, "1 test tried" in output, "NOTHING" in output) == (
        True,
        True,
        False,
    )


@pytest.mark.parametrize(("mark", "outcome"), [("skip", "skipped"), ("xfail(run=False)", "xfailed")])
def test_a_test_that_a_marker_keeps_from_running_does_not_answer_for_its_fixture(project, mark, outcome):
    record(project, "shared fixture")
    left_out = f"\n@urlcontext\n@pytest.mark.{mark}\ndef test_left_out(page): pass"
    project.write(GIVING_UP.format(ending="skip") + PLACES["shared fixture"] + left_out)
    project.service.always(OVERLOADED)
    project.live("--urlcontext-verify").assert_outcomes(errors=1, **{outcome: 1})
