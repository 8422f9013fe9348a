import pytest

from tests.support.project import KEY
from tests.support.site import Site


@pytest.fixture
def check(project, cli, monkeypatch):
    def run(*args, key=KEY):
        with monkeypatch.context() as patch:
            patch.setenv("GEMINI_API_KEY", key)
            return cli("check", *args)

    return run


@pytest.fixture
def site():
    with Site() as site:
        yield site
