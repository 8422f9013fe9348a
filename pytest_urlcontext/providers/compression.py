"""Undoing a response's Content-Encoding, within a limit on its size."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from pytest_urlcontext.providers.bodies import without_encoding_headers
from pytest_urlcontext.providers.messages import Headers, Response

MOST_INFLATED = 64 * 2**20

_GZIP_START = b"\x1f\x8b"
_ZSTD_START = b"\x28\xb5\x2f\xfd"
# A small Brotli stream may happen to be valid UTF-8.
_USUAL_BROTLI_STARTS = ("\x1b", "\x0b")
_CUT_OFF = "its compressed body is cut off"


class CompressionError(ValueError):
    """A response's body cannot be decompressed. The message speaks of the response as "it"."""


def decoded(response: Response, limit: int = MOST_INFLATED) -> Response:
    """Give `response` with its body decompressed, to at most `limit` bytes.

    A body that turns out not to be compressed stays as it is: some recorders decode a body and keep the header.
    Raises CompressionError.
    """
    codings = _content_codings(response.headers)
    if not codings:
        return response
    body = response.body
    for coding in reversed(codings):
        if body and coding in _DECODERS:
            body = _inflated_within(limit, _DECODERS[coding], body)
        elif coding not in ("", "identity") and not _is_text(body):
            raise CompressionError(f"its body is compressed with {coding!r}, which this version cannot decode")
    return replace(response, headers=without_encoding_headers(response.headers), body=body)


def _content_codings(headers: Headers) -> list[str]:
    """Give the codings that the Content-Encoding headers name, in the order in which they were applied."""
    codings = []
    for name, values in headers.items():
        if name.lower() == "content-encoding":
            for value in values:
                codings += value.lower().replace(" ", "").split(",")
    return codings


def _inflated_within(limit: int, decode: Callable[[bytes, int], bytes], body: bytes) -> bytes:
    try:
        inflated = decode(body, limit + 1)
    except Exception as error:  # each codec has an error class of its own
        # Brotli and raw deflate have no signature by which to tell that a body was decoded already.
        if _is_text(body):
            return body
        if isinstance(error, CompressionError):
            raise
        raise CompressionError(f"its compressed body is damaged ({error})") from None
    if len(inflated) > max(limit, len(body)):
        raise CompressionError("its compressed bodies inflate past the size limit")
    return inflated


def _is_text(body: bytes) -> bool:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        return False
    return not text.startswith(_USUAL_BROTLI_STARTS)


def gunzipped(data: bytes, most_bytes: int) -> bytes:
    """Give at most `most_bytes` of what gzip data holds, and any other data as it is.

    Raises gzip.BadGzipFile, with a message that is written to follow a file's name.
    """
    if not data.startswith(_GZIP_START):
        return data
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(data)).read(most_bytes)
    except (OSError, EOFError, zlib.error) as error:
        raise gzip.BadGzipFile(f"is cut off or is not valid gzip: {error}") from None


def _deflate(body: bytes, most_bytes: int) -> bytes:
    has_a_wrapper = body.startswith(b"\x78")  # some servers leave out zlib's
    return _inflated(zlib.decompressobj(zlib.MAX_WBITS if has_a_wrapper else -zlib.MAX_WBITS), body, most_bytes)


def _inflated(decompressor: Any, body: bytes, most_bytes: int) -> bytes:
    inflated: bytes = decompressor.decompress(body, most_bytes)
    if len(inflated) < most_bytes and not decompressor.eof:
        raise CompressionError(_CUT_OFF)
    return inflated


def _brotli(body: bytes, most_bytes: int) -> bytes:
    brotli = _import_codec("Brotli", requirement="'brotli>=1.2'", modules=("brotli", "brotlicffi"))
    decompressor = brotli.Decompressor()
    if not hasattr(decompressor, "can_accept_more_data"):
        raise CompressionError("its body is compressed with Brotli, and only 'brotli>=1.2' can limit its size")
    inflated: bytes = decompressor.process(body, output_buffer_limit=most_bytes)
    if len(inflated) < most_bytes and not decompressor.is_finished():
        raise CompressionError(_CUT_OFF)
    return inflated


def _zstd(body: bytes, most_bytes: int) -> bytes:
    if not body.startswith(_ZSTD_START):
        return body
    zstd = _import_codec("zstd", requirement="zstandard", modules=("compression.zstd", "backports.zstd", "zstandard"))
    if zstd.__name__ != "zstandard":
        return bytes(zstd.ZstdFile(io.BytesIO(body)).read(most_bytes))
    # In `zstandard`, only the reader takes a limit, and only the decompressobj notices a cut.
    inflated: bytes = zstd.ZstdDecompressor().stream_reader(body, read_across_frames=True).read(most_bytes)
    while len(inflated) < most_bytes and body.startswith(_ZSTD_START):
        frame = zstd.ZstdDecompressor().decompressobj()
        frame.decompress(body)
        if not frame.eof:
            raise CompressionError(_CUT_OFF)
        body = frame.unused_data
    return inflated


def _import_codec(name: str, requirement: str, modules: tuple[str, ...]) -> Any:
    """Import the first of `modules` that is installed. Raises CompressionError if none is."""
    for module in modules:
        with suppress(ImportError):
            return import_module(module)
    raise CompressionError(f"its body is compressed with {name}, and that codec is missing: pip install {requirement}")


_DECODERS = {"gzip": gunzipped, "x-gzip": gunzipped, "deflate": _deflate, "br": _brotli, "zstd": _zstd}
