"""Undoing a response's Content-Encoding, within a limit on its size."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from pytest_urlcontext.wire.http.bodies import without_encoding_headers
from pytest_urlcontext.wire.http.messages import Headers, Response

MOST_INFLATED = 64 * 2**20

_ZLIB_STARTS = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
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


def _gzip(body: bytes, most_bytes: int) -> bytes:
    return _inflated_frames(lambda: zlib.decompressobj(zlib.MAX_WBITS | 32), body, most_bytes, _ZLIB_STARTS)


def _deflate(body: bytes, most_bytes: int) -> bytes:
    if body.startswith(_ZLIB_STARTS):
        return _gzip(body, most_bytes)
    with suppress(zlib.error, CompressionError):  # some servers leave out zlib's wrapper
        return _inflated_frames(lambda: zlib.decompressobj(-zlib.MAX_WBITS), body, most_bytes, (body[:1],))
    return body


def _inflated_frames(
    new_decompressor: Callable[[], Any], body: bytes, most_bytes: int, starts: tuple[bytes, ...]
) -> bytes:
    """Decompress a body that may be several compressed streams, one after the other.

    Each stream begins with one of `starts`. A body that begins otherwise is given back as it is.
    """
    if not body.startswith(starts):
        return body
    inflated = bytearray()
    while body.startswith(starts) and len(inflated) < most_bytes:
        frame = new_decompressor()
        inflated += frame.decompress(body, most_bytes - len(inflated))
        if len(inflated) < most_bytes and not frame.eof:
            raise CompressionError(_CUT_OFF)
        body = frame.unused_data
    return bytes(inflated)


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
        return _inflated_frames(zstd.ZstdDecompressor, body, most_bytes, (_ZSTD_START,))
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


_DECODERS = {"gzip": _gzip, "x-gzip": _gzip, "deflate": _deflate, "br": _brotli, "zstd": _zstd}
