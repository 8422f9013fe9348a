"""Undoing a response's Content-Encoding, within a limit on its size."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import Any

from pytest_urlcontext.wire.http.bodies import for_decoded_body
from pytest_urlcontext.wire.http.messages import Response

MOST_INFLATED = 64 * 2**20

_ZLIB_STARTS = (b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")
_ZSTD_START = b"\x28\xb5\x2f\xfd"
_CUT_OFF = "its compressed body is cut off"


class CompressionError(ValueError):
    """The message says what is wrong with a response, which it calls "it"."""


def decoded(response: Response, limit: int = MOST_INFLATED) -> Response:
    """Raises CompressionError. A body that is not compressed stays: some recorders decode it and keep the header."""
    named = [
        value for name, values in response.headers.items() if name.lower() == "content-encoding" for value in values
    ]
    if not named:
        return response
    body = response.body
    for coding in reversed(",".join(named).lower().replace(" ", "").split(",")):
        if body and coding in _DECODERS:
            body = _within(limit, _DECODERS[coding], body)
        elif coding not in ("", "identity") and not _is_text(body):
            raise CompressionError(f"its body is compressed with {coding!r}, which this version cannot decode")
    return replace(response, headers=for_decoded_body(response.headers), body=body)


def _within(limit: int, decode: Callable[[bytes, int], bytes], body: bytes) -> bytes:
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
    with suppress(UnicodeDecodeError):
        return not body.decode().startswith(("\x1b", "\x0b"))
    return False


def _gzip(body: bytes, most: int) -> bytes:
    return _in_frames(lambda: zlib.decompressobj(zlib.MAX_WBITS | 32), body, most, _ZLIB_STARTS)


def _deflate(body: bytes, most: int) -> bytes:
    if body.startswith(_ZLIB_STARTS):
        return _gzip(body, most)
    with suppress(zlib.error, CompressionError):  # some servers leave out zlib's wrapper
        return _in_frames(lambda: zlib.decompressobj(-zlib.MAX_WBITS), body, most, (body[:1],))
    return body


def _in_frames(decompressor: Callable[[], Any], body: bytes, most: int, starts: tuple[bytes, ...]) -> bytes:
    """A body may be several compressed streams, one after the other."""
    if not body.startswith(starts):
        return body
    inflated = bytearray()
    while body.startswith(starts) and len(inflated) < most:
        frame = decompressor()
        inflated += frame.decompress(body, most - len(inflated))
        if len(inflated) < most and not frame.eof:
            raise CompressionError(_CUT_OFF)
        body = frame.unused_data
    return bytes(inflated)


def _brotli(body: bytes, most: int) -> bytes:
    decompressor = _codec("Brotli", "'brotli>=1.2'", "brotli", "brotlicffi").Decompressor()
    if not hasattr(decompressor, "can_accept_more_data"):
        raise CompressionError("its body is compressed with Brotli, and only 'brotli>=1.2' can limit its size")
    inflated: bytes = decompressor.process(body, output_buffer_limit=most)
    if len(inflated) < most and not decompressor.is_finished():
        raise CompressionError(_CUT_OFF)
    return inflated


def _zstd(body: bytes, most: int) -> bytes:
    if not body.startswith(_ZSTD_START):
        return body
    zstd = _codec("zstd", "zstandard", "compression.zstd", "backports.zstd", "zstandard")
    if zstd.__name__ != "zstandard":
        return _in_frames(zstd.ZstdDecompressor, body, most, (_ZSTD_START,))
    # Only its reader takes a limit, and only its decompressobj notices a cut.
    inflated: bytes = zstd.ZstdDecompressor().stream_reader(body, read_across_frames=True).read(most)
    if len(inflated) < most:
        (frame := zstd.ZstdDecompressor().decompressobj()).decompress(body)
        if not frame.eof:
            raise CompressionError(_CUT_OFF)
    return inflated


def _codec(name: str, requirement: str, *modules: str) -> Any:
    for module in modules:
        with suppress(ImportError):
            return import_module(module)
    raise CompressionError(f"its body is compressed with {name}, and that codec is missing: pip install {requirement}")


_DECODERS = {"gzip": _gzip, "x-gzip": _gzip, "deflate": _deflate, "br": _brotli, "zstd": _zstd}
