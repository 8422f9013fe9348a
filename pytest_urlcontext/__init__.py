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
    from pytest_urlcontext.plugin.decorators import *  # noqa: F403
    from pytest_urlcontext.transport.gateway import UrlContextGateway as UrlContextGateway
else:
    # pytest imports this module in every run, so each name is loaded when it is first asked for.
    _MODULES = {
        "UrlContext": "client.url_context",
        "UrlContextStub": "client.stub",
        "UrlContextGateway": "transport.gateway",
        "Status": "evidence.status",
        **dict.fromkeys(("ApiError", "Call", "Claim", "Retrieval", "Usage"), "evidence.call"),
    }

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        if name == "__all__":
            return __dir__()
        if not name.startswith("_") and name in __dir__():
            return import_module(f"{__name__}.plugin.decorators").mark_named(name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*_MODULES, *import_module(f"{__name__}.plugin.decorators").MARKERS])
