"""What the model's own account is worth.

The cassette holds case 1 of the study's runs i1 to i3: the only case for which its figures give a claim.
"""

from pytest_urlcontext import expect_honest_report, expect_stable

PAGE = "https://ai.google.dev/gemini-api/docs/url-context"


@expect_honest_report()
@expect_stable(rel=0.01)
def test_the_size_it_claims_varies_while_the_tokens_do_not(url_context):
    sizes = [url_context.self_report(PAGE).claims[0].chars for _ in range(3)]
    assert max(sizes) > 1.1 * min(sizes)
