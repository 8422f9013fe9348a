"""Reading a cassette file, and saying what is wrong with a damaged one."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from gzip import BadGzipFile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pytest_urlcontext.cassette import safe_yaml
from pytest_urlcontext.cassette.contents import FORMAT, Cassette, CassetteError
from pytest_urlcontext.cassette.formats import cassette_of
from pytest_urlcontext.cassette.safe_yaml import BadYamlError, NewerFormatError
from pytest_urlcontext.providers.compression import gunzipped
from pytest_urlcontext.providers.json_values import parse_json

MAX_BYTES = 256 * 2**20
"""Room for about 200 MB of inline data, which is a third longer in base64."""

_CONFLICT = re.compile(r"^(<{7}|>{7})( |\r?$)", re.MULTILINE)
_LFS_POINTER = "version https://git-lfs"
_CASSETTE_KEY = re.compile(r"""^[{\s]{0,8}["']?(interactions|urlcontext)["']?\s*:|^\[\[interactions]]""", re.MULTILINE)
_TWO_LISTS = re.compile(r"requests:\s*(-|\[])")
_TOML = re.compile(r"version = \d")


def read_text(path: Path, name: str) -> str:
    """Read a file's text, gzipped or not, up to the limit on a cassette's size.

    `name` is how to call the file in a message. Raises CassetteError, or FileNotFoundError.
    """
    with naming(name), open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size <= MAX_BYTES:
            data = gunzipped(file.read((size or MAX_BYTES) + 1), MAX_BYTES + 1)  # a pipe says that its size is 0
            if len(data) <= MAX_BYTES:
                return data.decode(json.detect_encoding(data))
        raise BadYamlError(f"is over the limit of {MAX_BYTES >> 20} MiB")


def load_cassette(path: Path, name: str) -> Cassette | None:
    """Read the cassette at `path`, or give None if there is no such file. Raises CassetteError."""
    try:
        return parse_cassette(read_text(path, name), name)
    except FileNotFoundError:
        return None


def may_be_cassette(text: str) -> bool:
    """Say whether `text` is a cassette or what is left of one, rather than some other file."""
    if not text.strip() or text.startswith(_LFS_POINTER):
        return True
    return bool(_TWO_LISTS.match(text) or _CASSETTE_KEY.search(text))


def parse_cassette(text: str, name: str) -> Cassette:
    """Read a cassette from its text. `name` is how to call the file in a message. Raises CassetteError."""
    with naming(name):
        return cassette_of(document_of(text))


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Turn whatever is wrong with a file into a CassetteError that starts with `name`.

    The first error is kept as its `__cause__`. A FileNotFoundError passes through.
    """
    try:
        yield
    except FileNotFoundError:
        raise
    except (BadYamlError, BadGzipFile) as error:
        raise CassetteError(f"{name} {error}") from error
    except OSError as error:
        raise CassetteError(f"{name} cannot be read: {error.strerror}") from error
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise CassetteError(f"{name} is not valid {error.encoding} near line {line}; save it as UTF-8") from error
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise CassetteError(f"{name} is not a whole cassette: {where}: {first['msg']}") from error
    except RecursionError as error:
        raise CassetteError(f"{name} is nested too deeply") from error
    except (ValueError, TypeError) as error:
        raise CassetteError(f"{name} cannot be used: {error}") from error


def document_of(text: str) -> dict[str, Any]:
    """Parse a cassette's YAML, JSON or TOML into plain data, and check it for damage."""
    check_text(text)
    if _TOML.match(text):
        import tomllib

        return check_document(tomllib.loads(text))
    # JSON is nearly YAML, but for the way that it writes an emoji.
    if text.startswith("{") and "\\ud" in text:
        document = parse_json(text)
        if document:
            return check_document(document)
    return check_document(_with_interactions(safe_yaml.load(text)))


def _with_interactions(document: Any) -> Any:
    """Put langchain's layout, which has the requests and the responses as two lists, into vcrpy's."""
    if not isinstance(document, dict) or "interactions" in document or "requests" not in document:
        return document
    requests, responses = document["requests"], document.get("responses")
    if not (isinstance(requests, list) and isinstance(responses, list) and len(requests) == len(responses)):
        raise BadYamlError("is cut off: it has not as many `responses` as `requests`")
    pairs = zip(requests, responses, strict=True)
    return {"interactions": [{"request": request, "response": response} for request, response in pairs]}


def check_text(text: str) -> None:
    """Raise BadYamlError for damage that looks the same in any format."""
    if not text or text.isspace():
        raise BadYamlError("is empty")
    if text.startswith(_LFS_POINTER):
        raise BadYamlError("is a Git LFS pointer; run `git lfs pull`")
    # The quickest searches come first, since the text may be very long.
    has_a_marker = ("<" in text and "<<<<<<<" in text) or (">" in text and ">>>>>>>" in text)
    conflict = _CONFLICT.search(text) if has_a_marker else None
    if conflict:
        line = text.count("\n", 0, conflict.start()) + 1
        raise BadYamlError(f"has a merge conflict at line {line}")


def check_document(document: Any) -> dict[str, Any]:
    """Give `document` back if it is a whole cassette in a format that we read. Raises BadYamlError."""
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


def readable(path: Path) -> Cassette | None:
    """Read a cassette, or give None if it is missing or damaged, which its own test will say."""
    with suppress(CassetteError):
        return load_cassette(path, path.name)
    return None
