"""Claude's threads, in which the service keeps the history and the tools."""

import itertools

import pytest

from pytest_urlcontext.evidence.turn import turns_of
from pytest_urlcontext.markers.retrieval import ExpectOnlyUrls, ExpectStatus
from tests.support.calls import asking, calls
from tests.support.replies import A, B, claude, claude_blocks, claude_events, claude_page, sse
from tests.support.service import Reply

READ = ExpectStatus("SUCCESS")
FUNCTION = {"type": "tool_use", "id": "f", "name": "f", "input": {}}
RESULT = {"role": "user", "content": [{"type": "tool_result", "tool_use_id": "f"}]}
LOST = Reply({"type": "error", "error": {"type": "not_found_error", "message": "thread not found"}}, 404)


def says(text):
    return {"role": "user", "content": text}


def begins(*messages, **more):
    return asking([], "claude", messages=messages, thread={"type": "create"}, **more)


def goes_on(after, *messages, **more):
    sent = asking([], "claude", messages=messages, thread={"type": "continue", "previous_message_id": after}, **more)
    del sent.json["tools"]
    return sent


def test_a_thread_keeps_the_tool_with_which_it_began():
    made = calls(
        (claude(), begins(says("Hello"))),
        (claude() | {"id": "two"}, goes_on("one", says(A))),
        (claude() | {"id": "three"}, goes_on("two", says(B))),
        (claude(), goes_on("another", says(A))),
    )
    assert [each.requested_urls for each in made] == [(), (A,), (B,), ()]


def test_a_fetch_shows_that_a_thread_which_began_elsewhere_has_the_tool():
    made = calls((claude(FUNCTION), goes_on("older", says(A))), (claude(*claude_blocks(B)), goes_on("one", RESULT)))
    assert (len(turns_of(made)), READ.verdict(made)) == (1, "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)")


@pytest.mark.parametrize(("previous", "cited"), [("one", (A,)), ("older", ())])
def test_a_citation_counts_the_documents_of_the_whole_thread(previous, cited):
    reply = claude(*claude_page(B), citations=[{"document_index": 0}])
    assert calls((claude(*claude_page(A)), begins(says(A))), (reply, goes_on(previous, says(B))))[1].citations == cited


@pytest.mark.parametrize("stream", [False, True])
def test_a_paused_turn_and_its_continuation_are_one_call(stream):
    use, result = claude_page(A, retrieved_at="2026-11-29")
    replies = [claude(use, stop="pause_turn"), claude(result)]
    if stream:
        replies = [sse(*claude_events(each)) for each in replies]
    made = calls((replies[0], begins(says(A), stream=stream)), (replies[1], goes_on("one", stream=stream)))
    assert (len(made), READ.verdict(made), made[0].retrievals[0].age_days) == (1, None, 2)


def test_a_continuation_may_hide_its_fetches_as_the_first_request_allowed():
    hiding = [{"type": "web_fetch_20260318", "response_inclusion": "excluded"}]
    code = {"type": "server_tool_use", "id": "c", "name": "code_execution", "input": {}}
    first = (claude(*claude_blocks(A), FUNCTION), begins(says(A), tools=hiding))
    assert "left out of the response" in ExpectOnlyUrls(A).verdict(calls(first, (claude(code), goes_on("one", RESULT))))


def test_a_message_to_a_lost_thread_counts_unless_it_is_sent_again():
    lost = [(claude(*claude_blocks(A)), begins(says(A))), (LOST, goes_on("one", says(B)))]
    again = (claude(*claude_blocks(B)), begins(says(A), {"role": "assistant", "content": "Done."}, says(B)))
    assert READ.verdict(calls(*lost)) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"
    assert READ.verdict(calls(*lost, again)) is None
    assert not calls(*lost)[1].error.is_an_unknown_model


def test_a_long_thread_carries_its_tool_and_documents_and_not_its_pages():
    pages = [f"{A}/{n}" for n in range(30)]
    replies = [
        claude(*claude_page(url), citations=[{"document_index": n // 2}]) | {"id": url} for n, url in enumerate(pages)
    ]
    requests = [begins(says(pages[0])), *(goes_on(before, says(url)) for before, url in itertools.pairwise(pages))]
    made = calls(*zip(replies, requests, strict=True))
    assert [(each.requested_urls, each.citations) for each in made] == [
        ((url,), (pages[n // 2],)) for n, url in enumerate(pages)
    ]
    assert len(str(made[-1].sent.bodies)) < 2 * len(str(made[1].sent.bodies))
