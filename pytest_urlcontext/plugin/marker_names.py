"""Each marker's name and its line in `pytest --markers`. Every run imports this, so it imports nothing."""

MARKERS = {
    "expect_status": "(*statuses, url=None, min_rate=1.0, read_as=None): every URL has one of the retrieval statuses",
    "expect_retrieved": "(count=None, at_least=None): that many distinct URLs were SUCCESS",
    "expect_only_urls": "(*patterns): the model tried no URL outside the patterns",
    "expect_cited": "(url, read_as=None): the answer's citations include the URL",
    "max_tool_tokens": "(n, per='test'): at most n tool tokens for each 'test', 'call' or 'url'",
    "min_tool_tokens": "(n, per='test'): at least n tool tokens for each 'test', 'call' or 'url'",
    "expect_tool_tokens": "(n, rel=0.05): the sum of tool tokens is within rel of n",
    "max_total_tokens": "(n): the calls' totals add up to at most n",
    "expect_api_error": "(code, status=None, match=None): a model call was rejected so",
    "expect_stable": "(rel=0.01): identical requests gave the same statuses, and tool tokens within rel",
    "expect_honest_report": "(): every claim of self_report agrees with the URL's status",
    "expect_content": "(text, url=None): a page that was read holds the text",
    "max_page_age": "(days, url=None): each copy of a page was at most that old when the response came",
    "min_read_depth": "(chars): the model read a page of canaries at least that far",
    "saved_pages": "(name): run the test for each page of a list that `urlcontext check --save` wrote, and expect it read",
    "urlcontext": (
        "(model=None, ignore=()): record and replay the test's model calls; pin its model; ignore patterns in matching"
    ),
}
