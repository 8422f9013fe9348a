"""The SDK method and arguments for one prompt, the same for the plain and the awaitable client."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, Literal, TypedDict, get_args

from google import genai
from google.genai import types

__tracebackhide__ = True

ApiName = Literal["generate_content", "interactions"]


class Options(TypedDict, total=False):
    """The keyword arguments of `url_context`'s methods.

    `config` is a `GenerateContentConfig` or its dict, or more arguments for `interactions.create` or for Claude's
    `messages.create`.
    """

    stream: bool
    google_search: bool
    api: ApiName
    config: types.GenerateContentConfig | Mapping[str, Any] | None


class _Quick:
    def __contains__(self, key: object) -> bool:
        """The SDK asks this for each field that it converts. pydantic says no too, after going through them all."""
        return False


class _Config(_Quick, types.GenerateContentConfig): ...


class _Tool(_Quick, types.Tool): ...


class _Content(_Quick, types.Content): ...


class _Part(_Quick, types.Part): ...


_URL_CONTEXT = _Tool(url_context=types.UrlContext())
_GOOGLE_SEARCH = _Tool(google_search=types.GoogleSearch())


def check_names(options: Options) -> None:
    unknown = options.keys() - Options.__optional_keys__
    if unknown:
        raise TypeError(f"unknown argument {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}")


def sdk_version() -> int:
    return int(genai.__version__.partition(".")[0])


def _too_old(feature: str, version: str) -> RuntimeError:
    return RuntimeError(f"{feature} needs google-genai {version} or later, and this is {genai.__version__}")


def sdk_call(
    client: Any, model: str, text: str, options: Options, tool_parts: bool, unparsed: bool
) -> Callable[[], Any]:
    """`client` is a `genai.Client` or its `aio`. `unparsed` lets the SDK skip reading the response."""
    api, stream = options.get("api", "generate_content"), options.get("stream", False)
    config, search = options.get("config"), options.get("google_search", False)
    if api == "generate_content":
        method = client.models.generate_content_stream if stream else client.models.generate_content
        if config is None:
            config = _plain_config(bool(search), tool_parts, unparsed and not stream)
        else:
            config = _with_our_tools(config, search, tool_parts)
        return partial(method, model=model, contents=_Content(role="user", parts=[_Part(text=text)]), config=config)
    if api != "interactions":
        raise ValueError(f"api must be {' or '.join(map(repr, get_args(ApiName)))}, not {api!r}")
    if sdk_version() < 2:
        raise _too_old("api='interactions'", "2")
    if not isinstance(config, Mapping | None):
        raise TypeError("with api='interactions', config must be a dict of arguments for interactions.create()")
    arguments = dict(config or {})
    tools = list(arguments.pop("tools", None) or ())
    present = [tool.get("type") if isinstance(tool, Mapping) else tool.type for tool in tools]
    wanted = ["url_context", "google_search"] if search else ["url_context"]
    tools = [{"type": name} for name in wanted if name not in present] + tools
    return partial(client.interactions.create, model=model, input=text, tools=tools, stream=stream, **arguments)


@cache
def _plain_config(search: bool, tool_parts: bool, unparsed: bool) -> types.GenerateContentConfig:
    """With no functions to call, the SDK copies less. It builds the same request either way."""
    given = {"automatic_function_calling": {"disable": True}, "should_return_http_response": unparsed or None}
    return _with_our_tools(_Config.model_validate(given), search, tool_parts)


def _with_our_tools(given: Any, search: bool, tool_parts: bool) -> types.GenerateContentConfig:
    config = types.GenerateContentConfig.model_validate(given)
    tools = list(config.tools or ())
    wanted = {"url_context": _URL_CONTEXT} | ({"google_search": _GOOGLE_SEARCH} if search else {})
    ours = [tool for name, tool in wanted.items() if all(getattr(each, name, None) is None for each in tools)]
    changes: dict[str, Any] = {"tools": ours + tools}
    if tool_parts:
        if "include_server_side_tool_invocations" not in types.ToolConfig.model_fields:
            raise _too_old("--urlcontext-tool-parts", "1.68")
        tool_config = config.tool_config or types.ToolConfig()
        changes["tool_config"] = tool_config.model_copy(update={"include_server_side_tool_invocations": True})
    return config.model_copy(update=changes)
