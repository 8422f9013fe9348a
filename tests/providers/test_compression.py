import gzip
import sys
import zlib

import brotli
import pytest
import zstandard

from pytest_urlcontext.providers.compression import CompressionError, decoded
from pytest_urlcontext.providers.messages import Response

TEXT = b'{"text": "' + b"many words " * 200 + b'"}'
CODECS = {"gzip": gzip.compress, "deflate": zlib.compress, "br": brotli.compress, "zstd": zstandard.compress}
every_codec = pytest.mark.parametrize("coding", CODECS)


def body_of(data, coding, limit=10_000):
    return decoded(Response(200, "", {"Content-Encoding": [coding]}, data), limit).body


@every_codec
def test_a_body_is_decoded_once(coding):
    assert body_of(CODECS[coding](TEXT), coding.upper()) == body_of(TEXT, coding) == TEXT


@every_codec
def test_the_limit_and_a_cut(coding):
    with pytest.raises(CompressionError, match="past the size limit"):
        body_of(CODECS[coding](TEXT * 1000), coding)
    with pytest.raises(CompressionError, match="cut off"):
        body_of(CODECS[coding](TEXT)[:-5], coding)


def test_several_frames_and_raw_deflate():
    assert body_of(gzip.compress(TEXT) * 2, "gzip") == body_of(zstandard.compress(TEXT) * 2, "zstd") == TEXT * 2
    assert body_of(zlib.compress(TEXT, wbits=-15), "deflate") == TEXT


@pytest.mark.parametrize(
    ("coding", "named"), [("br", "pip install 'brotli"), ("zstd", "pip install zstandard"), ("lzma", "'lzma'")]
)
def test_a_missing_codec_is_named(monkeypatch, coding, named):
    for module in ("brotli", "brotlicffi", "zstandard", "backports.zstd", "compression.zstd"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(CompressionError, match=named):
        body_of(CODECS.get(coding, gzip.compress)(TEXT), coding)
