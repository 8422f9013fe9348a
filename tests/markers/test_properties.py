"""Neither the order of the metadata nor the chunking of a stream changes a verdict."""

from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pytest_urlcontext.markers.retrieval import ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MaxTotalTokens, MinToolTokens
from tests.support.calls import call
from tests.support.replies import A, B, C, gemini, metadata, sse, text_chunk
from tests.support.service import Reply

CHECKS = [
    *(ExpectStatus("SUCCESS"), ExpectStatus("ERROR", "PAYWALL", url=A), ExpectStatus("SUCCESS", min_rate=0.5)),
    *(ExpectRetrieved(1), ExpectRetrieved(at_least=2), ExpectOnlyUrls(A, B), MaxTotalTokens(900)),
    *(MaxToolTokens(500), MinToolTokens(400, "url"), ExpectToolTokens(1000)),
]
URLS = [A, B, C, A + "/", "http://www.example.com/a", "http://example.com/b"]
requested = st.lists(st.sampled_from(URLS), max_size=4)
retrievals = st.lists(
    st.tuples(st.sampled_from([*URLS, None]), st.sampled_from(["SUCCESS", "ERROR", "PAYWALL", "NEW"])), max_size=6
)
tokens = st.sampled_from([None, 0, 150, 1000])
quick = settings(max_examples=200, deadline=None, database=None)


def verdicts(made):
    return made.pairs, [check.verdict([made]) for check in CHECKS]


@seed(1)
@quick
@given(requested, retrievals, tokens, st.data())
def test_no_order_of_the_metadata_changes_a_verdict(urls, entries, count, data):
    shuffled = data.draw(st.permutations(entries))
    assert verdicts(call(gemini(*shuffled, tokens=count), *urls)) == verdicts(
        call(gemini(*entries, tokens=count), *urls)
    )


@seed(2)
@quick
@given(requested, retrievals, tokens, st.lists(st.text(max_size=4), min_size=1, max_size=5), st.data())
def test_no_split_into_chunks_changes_a_verdict(urls, entries, count, pieces, data):
    whole = gemini(*entries, tokens=count, text="".join(pieces))
    homes = [data.draw(st.integers(0, len(pieces) - 1)) for _ in entries]
    chunks = [text_chunk(piece) | {"usageMetadata": {"totalTokenCount": 1}} for piece in pieces]
    for place, chunk in enumerate(chunks):
        share = [entry for entry, home in zip(entries, homes, strict=True) if home == place]
        chunk["candidates"][0]["urlContextMetadata"] = metadata(share)
    chunks[-1]["candidates"][0]["finishReason"] = "STOP"
    chunks[-1]["usageMetadata"] = whole["usageMetadata"]
    streamed = call(data.draw(st.sampled_from([sse(*chunks), Reply(chunks)])), *urls, stream=True)
    assert verdicts(streamed) == verdicts(call(whole, *urls))
    assert streamed.text == "".join(pieces)
