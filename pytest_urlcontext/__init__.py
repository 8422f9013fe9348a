"""Test that Gemini's URL context tool really read the page, and replay the evidence offline."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pytest_urlcontext.client.stub import UrlContextStub as UrlContextStub
    from pytest_urlcontext.client.url_context import UrlContext as UrlContext
    from pytest_urlcontext.evidence.call import ApiError as ApiError
    from pytest_urlcontext.evidence.call import Call as Call
    from pytest_urlcontext.evidence.call import Claim as Claim
    from pytest_urlcontext.evidence.call import Retrieval as Retrieval
    from pytest_urlcontext.evidence.call import Usage as Usage
    from pytest_urlcontext.evidence.status import Status as Status
    from pytest_urlcontext.plugin.decorators import expect_api_error as expect_api_error
    from pytest_urlcontext.plugin.decorators import expect_cited as expect_cited
    from pytest_urlcontext.plugin.decorators import expect_content as expect_content
    from pytest_urlcontext.plugin.decorators import expect_honest_report as expect_honest_report
    from pytest_urlcontext.plugin.decorators import expect_only_urls as expect_only_urls
    from pytest_urlcontext.plugin.decorators import expect_retrieved as expect_retrieved
    from pytest_urlcontext.plugin.decorators import expect_stable as expect_stable
    from pytest_urlcontext.plugin.decorators import expect_status as expect_status
    from pytest_urlcontext.plugin.decorators import expect_tool_tokens as expect_tool_tokens
    from pytest_urlcontext.plugin.decorators import max_page_age as max_page_age
    from pytest_urlcontext.plugin.decorators import max_tool_tokens as max_tool_tokens
    from pytest_urlcontext.plugin.decorators import max_total_tokens as max_total_tokens
    from pytest_urlcontext.plugin.decorators import min_read_depth as min_read_depth
    from pytest_urlcontext.plugin.decorators import min_tool_tokens as min_tool_tokens
    from pytest_urlcontext.plugin.decorators import saved_pages as saved_pages
    from pytest_urlcontext.plugin.decorators import urlcontext as urlcontext
    from pytest_urlcontext.transport.gateway import UrlContextGateway as UrlContextGateway
else:
    # pytest imports this module in every run, so each name is loaded when it is first asked for.
    _NAMES_BY_MODULE = {
        "client.url_context": ["UrlContext"],
        "evidence.call": ["ApiError", "Call", "Claim", "Retrieval", "Usage"],
        "evidence.status": ["Status"],
        "transport.gateway": ["UrlContextGateway"],
        "plugin.decorators": [
            "expect_api_error",
            "expect_cited",
            "expect_content",
            "expect_honest_report",
            "expect_only_urls",
            "expect_retrieved",
            "expect_stable",
            "expect_status",
            "expect_tool_tokens",
            "max_page_age",
            "max_tool_tokens",
            "max_total_tokens",
            "min_read_depth",
            "min_tool_tokens",
            "saved_pages",
            "urlcontext",
        ],
        "client.stub": ["UrlContextStub"],
    }
    __all__ = sorted(name for names in _NAMES_BY_MODULE.values() for name in names)

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
