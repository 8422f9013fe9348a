import os
from pathlib import Path

import pytest

pytest.register_assert_rewrite("tests.support")

from tests.support import warm_up  # noqa: E402
from tests.support.guard import sitecustomize  # noqa: E402
from tests.support.project import HAS_INTERACTIONS, KEY, Project  # noqa: E402
from tests.support.replies import like_the_service  # noqa: E402
from tests.support.service import Service  # noqa: E402


@pytest.fixture(scope="session")
def trust_store(tmp_path_factory):
    return warm_up.write_short_trust_store(tmp_path_factory.mktemp("tls") / "bundle.pem")


@pytest.fixture(autouse=True)
def offline(request, monkeypatch):
    """No test but the spec, which can be recorded for real, sees a credential or leaves loopback."""
    if request.path.parent.name == "spec":
        return
    for name in list(os.environ):
        if name.startswith(("GOOGLE_", "GEMINI_", "ANTHROPIC_")) or name == "CI":
            monkeypatch.delenv(name)
    if not request.node.get_closest_marker("install"):  # pip needs the real one
        monkeypatch.setenv("SSL_CERT_FILE", str(request.getfixturevalue("trust_store")))
    monkeypatch.setenv("NO_GCE_CHECK", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("LOOPBACK_ONLY", "1")
    monkeypatch.setenv("PYTHONPATH", str(Path(sitecustomize.__file__).parent))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr("sys.dont_write_bytecode", True)


@pytest.fixture
def service():
    with Service(like_the_service) as service:
        yield service


@pytest.fixture(scope="session")
def preloaded():
    warm_up.remember_installed_packages()
    warm_up.import_libraries()


@pytest.fixture
def project(preloaded, pytester, monkeypatch, service):
    return Project(pytester, monkeypatch, service)


@pytest.fixture
def with_interactions():
    if not HAS_INTERACTIONS:
        pytest.skip("google-genai 1 has only the Interactions API's first form")


@pytest.fixture
def waits(monkeypatch):
    """The seconds that retries would have slept, in a run inside this process."""
    slept = []
    monkeypatch.setattr("time.sleep", lambda seconds: seconds and slept.append(seconds))
    return slept


@pytest.fixture
def cli(capsys):
    from pytest_urlcontext.cli import main

    def run(*args):
        capsys.readouterr()
        code = main(list(map(str, args)))
        out, err = capsys.readouterr()
        return code, out + err

    return run


@pytest.fixture
def check(project, cli, monkeypatch):
    def run(*args, key=KEY):
        with monkeypatch.context() as patch:
            patch.setenv("GEMINI_API_KEY", key)
            return cli("check", *args)

    return run
