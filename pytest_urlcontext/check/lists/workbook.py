"""The URLs in an Excel workbook: in its cells' text and formulas, and behind their links."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import openpyxl

from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE, Link, link_to
from pytest_urlcontext.check.lists.tables import Cell, Row, links_in_rows
from pytest_urlcontext.check.lists.text import cell_of
from pytest_urlcontext.errors import InputError

_LINK_FORMULA = re.compile(r'=\s*HYPERLINK\(\s*"([^"]+)"\s*[,;)]', re.IGNORECASE)


def links_in_workbook(data: bytes, name: str) -> Iterator[Link]:
    """Give the links of every sheet, row by row. A formula counts by its target or its result. Raises InputError."""
    results = cache(lambda: _loaded(data, name, with_results=True))
    for sheet in _loaded(data, name, with_results=False).worksheets:
        rows: dict[int, Row] = defaultdict(dict)
        # Only the cells that exist: `iter_rows` would make up the millions that lie between two far corners.
        for (row, column), cell in sorted(sheet._cells.items()):
            place = f"{sheet.title}!{cell.coordinate}"
            value = cell.value
            if cell.data_type == "f":
                formula = _LINK_FORMULA.match(str(value))
                value = formula[1] if formula else results()[sheet.title][cell.coordinate].value
            if cell.hyperlink and cell.hyperlink.target:
                fragment = f"#{cell.hyperlink.location}" if cell.hyperlink.location else ""
                links = link_to(cell.hyperlink.target.replace(" ", "%20") + fragment, place)
                rows[row][column] = Cell(place, "", links)
            elif isinstance(value, str):
                rows[row][column] = cell_of(value, place)
        yield from links_in_rows(list(rows.values()))


def _loaded(data: bytes, name: str, with_results: bool) -> Any:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked_size = sum(member.file_size for member in archive.infolist())
        if unpacked_size <= MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # of the styles and extensions that it cannot keep
                return openpyxl.load_workbook(io.BytesIO(data), data_only=with_results)
    except Exception:  # noqa: BLE001 (openpyxl lets through whatever its parsers raise)
        raise InputError(f"{name} is damaged, or is a zip file but no .xlsx workbook: save the sheet as CSV") from None
    raise InputError(f"{name} {TOO_LARGE}")
