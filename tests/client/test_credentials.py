"""`url_context` and `check` take the credentials and trust the certificates that the SDKs do."""

import datetime
import ipaddress
import ssl

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.replies import A, like_the_service
from tests.support.service import Service
from tests.support.site import PROSE, Site, sitemap

CLAUDE = "claude-sonnet-4-6"
FETCHES = """
import asyncio
@expect_status("SUCCESS")
def test_it(url_context): url_context.fetch(A), asyncio.run(url_context.aio.fetch(B))
"""


@pytest.fixture
def workload_identity(project, monkeypatch):
    pytest.importorskip("anthropic.lib.credentials")
    for name in ("IDENTITY_TOKEN", "FEDERATION_RULE_ID", "ORGANIZATION_ID"):
        monkeypatch.setenv(f"ANTHROPIC_{name}", f"made-up-{name}")
    granted = {"access_token": "granted-0123456789", "token_type": "Bearer", "expires_in": 3600}
    project.service.respond = lambda seen: granted if "/oauth/" in seen.path else like_the_service(seen)


def bearers(project):
    return [seen.headers["Authorization"] for seen in project.service.seen if "/messages" in seen.path]


def test_url_context_asks_claude_by_workload_identity(project, workload_identity):
    project.write(FETCHES)
    project.run("--record-mode=once", f"--urlcontext-model={CLAUDE}").assert_outcomes(passed=1)
    assert bearers(project) == ["Bearer granted-0123456789"] * 2
    project.replay(f"--urlcontext-model={CLAUDE}").assert_outcomes(passed=1)
    assert "granted" not in project.cassette().read_text()


def test_check_does_too(project, cli, workload_identity):
    assert cli("check", A, "--model", CLAUDE)[0] == 0
    assert bearers(project) == ["Bearer granted-0123456789"]


def test_claude_is_asked_for_a_fresh_copy_and_for_no_fetch_from_code(project, check, monkeypatch):
    pytest.importorskip("anthropic")
    monkeypatch.setenv("ANTHROPIC_API_KEY", "made-up-key")
    assert check(A, "--model", CLAUDE)[0] == 0
    (tool,) = project.service.seen[0].json["tools"]
    assert (tool["use_cache"], tool["allowed_callers"]) == (False, ["direct"])


@pytest.fixture
def with_tls(tmp_path, monkeypatch):
    """Give a function that puts a server behind a certificate which only SSL_CERT_FILE trusts."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "loopback")])
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (tmp_path / "own.pem").write_bytes(certificate.public_bytes(pem))
    (tmp_path / "key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "own.pem"))
    for variable in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE"):
        monkeypatch.delenv(variable, raising=False)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "own.pem", tmp_path / "key.pem")

    def wrap(server):
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.url = server.url.replace("http:", "https:")
        return server

    return wrap


def test_a_companys_own_certificate_is_trusted(project, check, monkeypatch, with_tls):
    with with_tls(Service(like_the_service)) as service, with_tls(Site()) as site:
        monkeypatch.setenv("GOOGLE_GEMINI_BASE_URL", service.url)
        project.write(FETCHES)
        project.record().assert_outcomes(passed=1)
        site.pages = {"/sitemap.xml": sitemap(f"{site.url}/page"), "/page": PROSE}
        code, output = check("--site", site.url)
    assert (code, "1 of 1" in output) == (0, True), output
