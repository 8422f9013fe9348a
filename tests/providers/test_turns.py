"""What a call takes from the traffic before it: its turn, its URLs, its tool and its depth."""

from dataclasses import replace

import pytest

from pytest_urlcontext.evidence.canaries import canaries_of, page_id
from pytest_urlcontext.providers.calls import read_calls
from tests.support.agents import model, turn, user
from tests.support.calls import asking, calls, hop, request
from tests.support.replies import OVERLOADED, TOO_MANY, A, B, C, cites, gemini, interaction, sse

CLOCK = {"functionCall": {"name": "clock"}}
CALLED = {"role": "model", "parts": [CLOCK]}
RESULT = {"role": "user", "parts": [{"functionResponse": {"name": "clock"}}]}
SAID = model("gemini", "So")
CALLS, ANSWERS, CUT_OFF = gemini(tokens=None, parts=[CLOCK], text=""), gemini(tokens=None), gemini(finish="MAX_TOKENS")


def step(reply, *history, **more):
    return reply, asking(
        [], contents=[user("gemini", each) if isinstance(each, str) else each for each in history], **more
    )


@pytest.mark.parametrize(
    ("steps", "turns"),
    [
        ([step(CALLS, f"At 9, {A}"), step(ANSWERS, f"At 10, {A}", CALLED, RESULT)], [0, 0]),
        ([step(CALLS, A), step(ANSWERS, B, CALLED, RESULT)], [None, None]),
        ([step(CALLS, "One"), step(ANSWERS, "Two", CALLED, RESULT)], [None, None]),
        ([step(CALLS, A), step(ANSWERS, A, SAID)], [None, None]),
        ([step(ANSWERS, A), step(ANSWERS, A, CALLED, RESULT)], [None, None]),
        ([step(sse(gemini(parts=[CLOCK]), TOO_MANY.body), A), step(ANSWERS, A, CALLED, RESULT)], [None, None]),
        ([step(CUT_OFF, A), step(ANSWERS, A, SAID)], [0, 0]),
        *(([step(gemini(finish=reason), A), step(ANSWERS, A, SAID)], [0, 0]) for reason in ("pause_turn", "length")),
        ([step(CUT_OFF, A), step(ANSWERS, A, "Please")], [None, None]),
        ([step(CUT_OFF, A, SAID), step(ANSWERS, A, SAID)], [None, None]),
        ([step(CALLS, f"1 {A}"), step(CALLS, f"2 {A}"), step(ANSWERS, f"1 {A}", CALLED, RESULT)], [0, None, 0]),
        ([step(CALLS, A, "1"), step(CALLS, A, "2"), step(ANSWERS, A, "1", CALLED, RESULT)], [None, 1, 1]),
        ([step(CALLS, A), step(CALLS, f"2 {A}"), step(ANSWERS, A, "1", CALLED, RESULT)], [0, None, 0]),
        ([step(CALLS, A, "1"), step(CALLS, f"2 {A}"), step(ANSWERS, A, CALLED, RESULT)], [0, None, 0]),
    ],
)
def test_which_turn_a_request_carries_on(steps, turns):
    assert [each.turn for each in calls(*steps)] == turns


@pytest.mark.parametrize(
    ("reply", "last_turn"),
    [
        (ANSWERS, None),
        (gemini(A, text=""), None),
        (CALLS, 0),
        (gemini(text=""), 0),
        (OVERLOADED, 0),
        (sse(gemini(A), OVERLOADED.body), 0),
    ],
)
def test_a_result_can_be_sent_again_only_after_no_answer(reply, last_turn):
    made = calls(step(CALLS, A), step(reply, A, CALLED, RESULT), step(ANSWERS, A, CALLED, RESULT))
    assert [each.turn for each in made] == [0, 0, last_turn]


def test_a_step_that_called_a_function_closes_the_step_before_it():
    history = [A, CALLED, RESULT]
    made = calls(step(CALLS, A), step(CALLS, *history), *[step(ANSWERS, *history, CALLED, RESULT)] * 2)
    assert [each.turn for each in made] == [0, 0, 0, None]


def test_a_stored_history_is_followed_by_its_id():
    (first, _), (_, other) = (turn("stored interactions", A, [], [], name=name) for name in "xy")
    assert [each.turn for each in calls(first, other)] == [None, None]


def urls(made):
    return [(each.turn, each.requested_urls, each.mentioned_urls) for each in made]


READS_A = gemini(A, parts=[CLOCK])


@pytest.mark.parametrize(
    ("steps", "last"),
    [
        ([step(CALLS, A), step(ANSWERS, A, CALLED, RESULT, tools=[])], (0, (), ())),
        ([step(READS_A, f"{A} {B}"), step(ANSWERS, f"{A} {B}", CALLED, RESULT, C)], (0, (A, B, C), ())),
        ([step(CALLS, A, tools=[]), step(ANSWERS, A, CALLED, RESULT, B)], (0, (A, B), ())),
        ([step(CALLS, "Hello", tools=[]), step(ANSWERS, "Hello", CALLED, RESULT, B)], (None, (B,), ())),
        (
            [step(CALLS, A, tools=[]), step(READS_A, A, CALLED, RESULT), step(ANSWERS, A, *[CALLED, RESULT] * 2, B)],
            (None, (B,), (A,)),
        ),
        (
            [
                step(READS_A, A),
                step(CALLS, A, CALLED, RESULT, B),
                step(ANSWERS, A, CALLED, RESULT, B, CALLED, RESULT, A),
            ],
            (1, (B, A), ()),
        ),
    ],
)
def test_new_words_join_a_turn_only_while_it_awaits_a_page(steps, last):
    assert urls(calls(*steps))[-1] == last


@pytest.mark.parametrize(
    ("made_here", "reply", "has_the_tool"),
    [
        (False, gemini(), True),
        (False, gemini(tokens=None), False),
        (False, gemini(**cites(queries=["news"])), False),
        (True, gemini(), False),
        (True, gemini(tokens=None, parts=[{"toolCall": {"toolType": "URL_CONTEXT", "args": {"urls": [A]}}}]), True),
    ],
)
def test_what_shows_that_a_cache_holds_the_tool(made_here, reply, has_the_tool):
    making = [({"name": "cachedContents/x"}, request({}, "/v1/cachedContents"))] * made_here
    (made,) = calls(*making, (reply, asking([A], tools=[], cachedContent="cachedContents/x")))
    assert (made.tool_enabled, made.urls_without_the_tool) == (has_the_tool, () if has_the_tool else (A,))


def test_a_url_that_was_handed_to_the_tool_settles_a_doubtful_one():
    reply = interaction((A, "SUCCESS"), (B, "SUCCESS"))
    del reply["steps"][1]
    assert urls(calls((reply, asking([f"{A}'s"], "interactions", system_instruction=f"{B}'s")))) == [(None, (A,), (B,))]


def test_the_last_call_notes_the_depth_and_the_start_of_the_deepest_page():
    shallow, deep = (canaries_of(page_id(name, 4000)) for name in (b"page", b"else"))
    answer = gemini(text=f"{shallow[0]} {deep[4]} {deep[5]}")
    made = calls(step(gemini(A, (B, "ERROR"), parts=[CLOCK]), A), step(answer, A, CALLED, RESULT))
    assert [(each.read_depth, each.missing_start) for each in made] == [(None, None), (600, 500)]
    assert made[1].text == f"{shallow[0]} {deep[4]} {deep[5]}"


def test_a_canary_from_before_the_page_was_read_shows_no_depth():
    from_memory = gemini(text=str(canaries_of(page_id(b"page", 4000))[0]), parts=[CLOCK])
    assert [each.read_depth for each in calls(step(from_memory, A), step(gemini(A), A, CALLED, RESULT))] == [None, None]


def test_one_cache_shows_nothing_of_another():
    made = calls(
        *(
            step(reply, A, tools=[], cachedContent=f"cachedContents/{name}")
            for reply, name in ((gemini(A), "x"), (ANSWERS, "y"))
        )
    )
    assert [each.tool_enabled for each in made] == [True, False]


def test_a_url_that_was_given_to_fetch_is_requested_throughout_its_turn():
    first, then = (hop(*each) for each in (step(CALLS, "example.com"), step(ANSWERS, "example.com", CALLED, RESULT)))
    first = replace(first, request=replace(first.request, given_urls=("example.com",)))
    assert urls(read_calls([first, then]).values()) == [(0, ("example.com",), ())] * 2


def test_a_call_whose_cache_holds_the_tool_has_its_mentions():
    system = {"parts": [{"text": B}]}
    made = calls(step(gemini(A), A, tools=[], cachedContent="cachedContents/x", systemInstruction=system))
    assert urls(made) == [(None, (A,), (B,))]


def test_each_call_has_its_own_depth():
    first, second = canaries_of(page_id(b"page", 200))
    made = calls(step(gemini(A, text=str(first)), A), step(gemini(A, text=f"{first} {second}"), A))
    assert [each.read_depth for each in made] == [100, 200]
