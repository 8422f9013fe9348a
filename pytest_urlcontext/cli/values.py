"""Checking the values of options."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.evidence.models import MODEL_NAME
from pytest_urlcontext.report import REPORT_SUFFIXES


def model(text: str) -> str:
    if not MODEL_NAME.fullmatch(text):
        raise argparse.ArgumentTypeError(f"must be one model's name, such as {DEFAULT_MODEL}, not {text!r}")
    return text


def report_path(text: str) -> Path:
    if Path(text).suffix.lower() not in REPORT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"must end in .json, .md, .html or .csv, unlike {text!r}")
    return Path(text)


def rate(text: str) -> float:
    return _number_between(text, 1e-3, 1e9, "a number above 0")


def count(text: str) -> int:
    digits = text.replace(",", "").replace("_", "")
    is_whole_number = digits.isascii() and digits.isdigit()
    if not is_whole_number or int(digits) == 0:
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(digits)


def count_up_to(highest: int) -> Callable[[str], int]:
    def checked(text: str) -> int:
        if count(text) > highest:
            raise argparse.ArgumentTypeError(f"must be {highest} or less, not {text}")
        return count(text)

    return checked


def seconds(text: str) -> float:
    return _number_between(text, 1e-3, 86_400, "a number of seconds above 0")


def pattern(text: str) -> str:
    if len(text.split()) != 1:
        raise argparse.ArgumentTypeError(
            f"must be a URL or a pattern such as 'https://example.com/docs/*', not {text!r}"
        )
    return text.strip()


def address(text: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname:
            return text
    raise argparse.ArgumentTypeError(f"must start with https:// and a host, unlike {text!r}")


def share(text: str) -> float:
    return _number_between(text, 0, 1, "a share from 0 to 1, such as 0.1")


def _number_between(text: str, lowest: float, highest: float, wanted: str) -> float:
    with suppress(ValueError):
        if lowest <= float(text) <= highest:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")
