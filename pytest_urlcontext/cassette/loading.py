"""Reading a cassette file, as people really have them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pytest_urlcontext.cassette import safe_yaml
from pytest_urlcontext.cassette.contents import FORMAT, Cassette, CassetteError
from pytest_urlcontext.cassette.formats import cassette_of
from pytest_urlcontext.cassette.safe_yaml import BadYamlError, NewerFormatError
from pytest_urlcontext.wire.http.json_values import parse_json

MAX_BYTES = 256 * 2**20
"""Room for the largest request that the APIs take: 100 MB of inline data, which is a third longer in base64."""

_CONFLICT = re.compile(r"^(<{7}|>{7})( |\r?$)", re.MULTILINE)
_LFS_POINTER = "version https://git-lfs"
_CASSETTE_KEY = re.compile(r"""^[{\s]{0,8}["']?(interactions|urlcontext)["']?\s*:|^\[\[interactions]]""", re.MULTILINE)
_TOML = re.compile(r"version = \d")


def read_text(path: Path, name: str) -> str:
    """Raises CassetteError, or FileNotFoundError. `name` is how to call the file in a message."""
    with naming(name), open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size > MAX_BYTES or len(data := file.read((size or MAX_BYTES) + 1)) > MAX_BYTES:
            raise BadYamlError(f"is over the limit of {MAX_BYTES >> 20} MiB")
        return safe_yaml.decode(data)


def load_cassette(path: Path, name: str) -> Cassette | None:
    """None if there is no such file. Raises CassetteError."""
    try:
        return parse_cassette(read_text(path, name), name)
    except FileNotFoundError:
        return None


def may_be_cassette(text: str) -> bool:
    """Whether `text` is a cassette or what is left of one, rather than some other file."""
    return not text.strip() or text.startswith(_LFS_POINTER) or _CASSETTE_KEY.search(text) is not None


def parse_cassette(text: str, name: str) -> Cassette:
    with naming(name):
        return cassette_of(document_of(text))


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turn whatever is wrong with a file into a CassetteError, whose cause it is."""
    try:
        yield
    except FileNotFoundError:
        raise
    except OSError as error:
        raise CassetteError(f"{name} cannot be read: {error.strerror}") from error
    except BadYamlError as error:
        raise CassetteError(f"{name} {error}") from error
    except ValidationError as error:
        first = error.errors()[0]
        raise CassetteError(
            f"{name} is not a whole cassette: {'.'.join(map(str, first['loc']))}: {first['msg']}"
        ) from error
    except RecursionError as error:
        raise CassetteError(f"{name} is nested too deeply") from error
    except (ValueError, TypeError) as error:
        raise CassetteError(f"{name} cannot be used: {error}") from error


def document_of(text: str) -> dict[str, Any]:
    check_text(text)
    if _TOML.match(text):
        import tomllib

        return check_document(tomllib.loads(text))
    # JSON is nearly YAML, but for the way that it writes an emoji.
    document = parse_json(text) if text.startswith("{") and "\\ud" in text else None
    return check_document(document or safe_yaml.load(text))


def check_text(text: str) -> None:
    """For damage that looks the same in any format."""
    if not text or text.isspace():
        raise BadYamlError("is empty")
    if text.startswith(_LFS_POINTER):
        raise BadYamlError("is a Git LFS pointer; run `git lfs pull`")
    if (("<" in text and "<<<<<<<" in text) or (">" in text and ">>>>>>>" in text)) and (
        conflict := _CONFLICT.search(text)
    ):
        raise BadYamlError(f"has a merge conflict at line {text.count(chr(10), 0, conflict.start()) + 1}")


def check_document(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict) or not document.keys() & {"interactions", "urlcontext"}:
        raise BadYamlError("is not a VCR cassette: it has no `interactions`")
    label = document.get("urlcontext")
    if isinstance(label, dict) and str(label.get("format", FORMAT)) != str(FORMAT):
        raise NewerFormatError(
            f"has format {label['format']!r}, and this version reads format {FORMAT}; upgrade pytest-urlcontext"
        )
    # A file that stops inside a block scalar is still valid YAML, so we put `version` last. Others may leave it out.
    if "urlcontext" in document and document.get("version") is None:
        raise BadYamlError("is cut off: it lacks its closing `version: 1`")
    return document
