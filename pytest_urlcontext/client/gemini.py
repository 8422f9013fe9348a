"""Choosing the Gemini SDK's method and arguments for one prompt, for the plain and the awaitable client alike."""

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


class _QuickToConvert:
    """A mixin that makes one of the SDK's types quicker for the SDK to convert into a request.

    Make such an object with `model_construct`. To validate it, pydantic would first take some 10 ms to prepare.
    """

    def __contains__(self, key: object) -> bool:
        """Say no at once.

        The SDK asks this for each field that it converts. pydantic says no too, after going through every field.
        """
        return False


class _Config(_QuickToConvert, types.GenerateContentConfig): ...


class _Tool(_QuickToConvert, types.Tool): ...


class _Content(_QuickToConvert, types.Content): ...


class _Part(_QuickToConvert, types.Part): ...


_URL_CONTEXT = _Tool.model_construct(url_context=types.UrlContext())
_GOOGLE_SEARCH = _Tool.model_construct(google_search=types.GoogleSearch.model_construct())


def check_names(options: Options) -> None:
    """Refuse, with a TypeError, a keyword argument that is not one of the `Options`."""
    unknown = options.keys() - Options.__optional_keys__
    if unknown:
        raise TypeError(f"unknown argument {min(unknown)!r}; the options are {', '.join(Options.__annotations__)}")


def sdk_version() -> tuple[int, ...]:
    """Give the major and minor version of google-genai."""
    return tuple(map(int, genai.__version__.split(".")[:2]))


def too_old(feature: str, version: str) -> RuntimeError:
    return RuntimeError(f"{feature} needs google-genai {version} or later, and this is {genai.__version__}")


def gemini_call(
    client: Any, model: str, text: str, options: Options, tool_parts: bool, unparsed: bool
) -> Callable[[], Any]:
    """Give a function that sends `text` to the model, with the URL context tool turned on.

    `client` is a `genai.Client` or its `aio`. `unparsed` lets the SDK skip reading the response.
    """
    api = options.get("api", "generate_content")
    if api == "generate_content":
        return _generate_content_call(client, model, text, options, tool_parts, unparsed)
    if api == "interactions":
        return _interactions_call(client, model, text, options)
    raise ValueError(f"api must be {' or '.join(map(repr, get_args(ApiName)))}, not {api!r}")


def _generate_content_call(
    client: Any, model: str, text: str, options: Options, tool_parts: bool, unparsed: bool
) -> Callable[[], Any]:
    stream = options.get("stream", False)
    search = options.get("google_search", False)
    config = options.get("config")
    method = client.models.generate_content_stream if stream else client.models.generate_content
    if config is None:
        config = _default_config(bool(search), tool_parts, unparsed and not stream)
    else:
        config = _with_our_tools(types.GenerateContentConfig.model_validate(config), search, tool_parts)
    contents = _Content.model_construct(role="user", parts=[_Part.model_construct(text=text)])
    return partial(method, model=model, contents=contents, config=config)


def _interactions_call(client: Any, model: str, text: str, options: Options) -> Callable[[], Any]:
    if sdk_version() < (2, 0):
        raise too_old("api='interactions'", "2")
    config = options.get("config")
    if not isinstance(config, Mapping | None):
        raise TypeError("with api='interactions', config must be a dict of arguments for interactions.create()")
    arguments = dict(config or {})
    given_tools = list(arguments.pop("tools", None) or ())
    given_types = [tool.get("type") if isinstance(tool, Mapping) else tool.type for tool in given_tools]
    wanted_types = ["url_context"]
    if options.get("google_search"):
        wanted_types.append("google_search")
    tools = [{"type": name} for name in wanted_types if name not in given_types] + given_tools
    stream = options.get("stream", False)
    return partial(client.interactions.create, model=model, input=text, tools=tools, stream=stream, **arguments)


@cache
def _default_config(search: bool, tool_parts: bool, unparsed: bool) -> types.GenerateContentConfig:
    """Give the config for a call that has no config of its own.

    Automatic function calling is off, since the SDK then copies less. It builds the same request either way.
    """
    config = _Config.model_construct(
        automatic_function_calling=types.AutomaticFunctionCallingConfig(disable=True),
        should_return_http_response=unparsed or None,
    )
    return _with_our_tools(config, search, tool_parts)


def _with_our_tools(config: types.GenerateContentConfig, search: bool, tool_parts: bool) -> types.GenerateContentConfig:
    """Give a copy of a config that has the URL context tool, and also Google Search and tool parts if asked."""
    given_tools = list(config.tools or ())
    wanted = {"url_context": _URL_CONTEXT}
    if search:
        wanted["google_search"] = _GOOGLE_SEARCH
    added_tools = []
    for name, our_tool in wanted.items():
        if all(getattr(tool, name, None) is None for tool in given_tools):
            added_tools.append(our_tool)
    changes: dict[str, Any] = {"tools": added_tools + given_tools}
    if tool_parts:
        if "include_server_side_tool_invocations" not in types.ToolConfig.model_fields:
            raise too_old("--urlcontext-tool-parts", "1.68")
        tool_config = config.tool_config or types.ToolConfig()
        changes["tool_config"] = tool_config.model_copy(update={"include_server_side_tool_invocations": True})
    return config.model_copy(update=changes)
