"""Pays once for what each of a thousand runs of pytest would otherwise pay for."""

import gc
import importlib
import importlib.metadata
import importlib.util
import pkgutil
from functools import cache, cached_property
from pathlib import Path

import certifi

_SLOW_TO_IMPORT = (
    *("aiohttp", "requests", "httpcore", "httpcore2", "genai_prices", "genai_prices.data", "difflib"),
    *("google.genai.interactions", "google.oauth2.service_account", "anyio._backends._asyncio"),
    *("vcr.stubs.aiohttp_stubs", "pytest_recording._vcr", "pytest_asyncio.plugin", "anthropic", "freezegun"),
)
_UNSAFE_TO_IMPORT_TWICE = ("responses", "respx", "brotli", "zstandard", "time_machine", "websockets.sync.client")
_END_OF_A_CERTIFICATE = "-----END CERTIFICATE-----\n"


def import_libraries():
    """Import what runs need beforehand, since pytester forgets the modules that a run imports."""
    import pytest_urlcontext

    ours = [each.name for each in pkgutil.walk_packages(pytest_urlcontext.__path__, "pytest_urlcontext.")]
    for name in [*ours, *_SLOW_TO_IMPORT, *_UNSAFE_TO_IMPORT_TWICE]:
        if importlib.util.find_spec(name):
            importlib.import_module(name)
    gc.freeze()  # or each run's garbage collection would walk through them all


class _Distribution(importlib.metadata.PathDistribution):
    entry_points = cached_property(importlib.metadata.PathDistribution.entry_points.fget)
    files = cached_property(importlib.metadata.PathDistribution.files.fget)
    metadata = cached_property(importlib.metadata.PathDistribution.metadata.fget)


def remember_installed_packages():
    """Read the packages' metadata once. pytest goes through all of it, several times a run, to find its plugins."""
    find = importlib.metadata.distributions

    @cache
    def installed():
        return [_Distribution(each._path) for each in find()]

    importlib.metadata.distributions = lambda **search: find(**search) if search else iter(installed())


def write_short_trust_store(path):
    """Write a bundle of one certificate. Each new client parses the whole bundle, and no test speaks TLS."""
    first, _, _ = Path(certifi.where()).read_text("utf-8").partition(_END_OF_A_CERTIFICATE)
    path.write_text(first + _END_OF_A_CERTIFICATE, encoding="utf-8")
    return path
