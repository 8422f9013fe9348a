"""The tests of a folder that `urlcontext check` saved: one for each page of its list, on each of its models."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from pytest_urlcontext.errors import InputError
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.options import SETTINGS

if TYPE_CHECKING:
    from pytest_urlcontext.check.expectation import ExpectPageRead
    from pytest_urlcontext.check.page_list import Entry, PageList
    from pytest_urlcontext.recording.file import CassetteFile

_FIXTURE = "url_context_page"


@dataclass(frozen=True, eq=False)
class ListedPage:
    """The parameter of one such test."""

    entry: Entry = field(repr=False)
    page_list: PageList = field(repr=False)
    list_path: Path
    stem: str
    """The name of its cassette, short of the model."""


def parametrize_pages(metafunc: pytest.Metafunc, mark: pytest.Mark) -> list[str]:
    """Give a test that is marked `saved_pages` a parameter for each page, and give the models to run it with."""
    from pytest_urlcontext.check.page_list import PageList, stem_of

    if len(mark.args) != 1 or mark.kwargs or not {_FIXTURE, "url_context_model"} <= set(metafunc.fixturenames):
        raise pytest.Collector.CollectError(
            f"@saved_pages takes the name of a list, and its test takes url_context and {_FIXTURE}"
        )
    path = metafunc.definition.path.parent / str(mark.args[0])
    try:
        page_list = PageList.read(path, str(path))
    except InputError as error:
        raise pytest.Collector.CollectError(str(error)) from None
    if not page_list.entries:
        raise pytest.Collector.CollectError(f"{path} lists no page, so nothing would be checked")
    pages = [ListedPage(entry, page_list, path, stem_of(entry.target)) for entry in page_list.entries.values()]
    metafunc.parametrize(_FIXTURE, pages, indirect=True, ids=[page.entry.target.shown for page in pages])
    settings = metafunc.config.stash[SETTINGS]
    return list(settings.models if settings.models_were_given else page_list.models or settings.models)


def listed_page(item: pytest.Item) -> ListedPage | None:
    """Give the page of a test that is marked `saved_pages`, and None for any other test."""
    page = item.callspec.params.get(_FIXTURE) if hasattr(item, "callspec") else None
    return page if isinstance(page, ListedPage) else None


def page_expectation(listed: ListedPage, config: pytest.Config, file: CassetteFile, model: str) -> ExpectPageRead:
    """Give the expectation of a test that is one page of a saved list."""
    from pytest_urlcontext.check.expectation import ExpectPageRead

    return ExpectPageRead(listed.entry, listed.page_list, commands.shown(config, listed.list_path), file, model)
