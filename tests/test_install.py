"""The package as users get it: built, and installed in a new environment outside the checkout."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.project import APP, KEY
from tests.support.replies import gemini, like_the_service, quota, urls_in

pytestmark = pytest.mark.install

ROOT = Path(__file__).parents[1]
UV = Path(sys.executable).with_name("uv")
EXAMPLE = """
import my_app
from pytest_urlcontext import expect_status, max_tool_tokens

@expect_status("ERROR")
@max_tool_tokens(250)
def test_a_google_doc_cannot_be_read(url_context):
    url_context.fetch("https://docs.google.com/document/d/abc/edit")

@expect_status("SUCCESS")
@max_tool_tokens(5_000)
def test_my_app_really_reads_the_page():
    assert "chicken" in my_app.summarise("https://example.com/recipe")
"""


def run(*command, cwd=None, code=0):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == code, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module", params=["wheel", "sdist", "git"])
def programs(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    source = f"git+{ROOT.as_uri()}"
    if request.param != "git":
        run(UV, "build", f"--{request.param}", "--out-dir", folder, ROOT)
        (source,) = folder.glob("pytest_urlcontext-*")
    run(UV, "venv", "--python", sys.executable, folder / "venv")
    run(UV, "pip", "install", "--compile-bytecode", "--python", folder / "venv", source)
    return folder / "venv/bin"


def test_init_and_then_pytest_is_green(programs, tmp_path):
    run(programs / "urlcontext", "init", cwd=tmp_path)
    assert "2 passed" in run(programs / "pytest", "-W", "error", "--urlcontext-report=report.html", cwd=tmp_path)
    assert list(programs.parent.glob("lib/*/site-packages/pytest_urlcontext/py.typed"))


def test_the_first_example_records_and_then_replays(programs, tmp_path, service, monkeypatch):
    service.queue = [gemini(("https://docs.google.com/document/d/abc/edit", "ERROR"), tokens=162)]
    service.respond = lambda seen: gemini(*urls_in(seen), text="Roast a chicken.")
    (tmp_path / "my_app.py").write_text(APP)
    (tmp_path / "test_example.py").write_text(EXAMPLE)
    with monkeypatch.context() as live:
        live.setenv("GEMINI_API_KEY", KEY)
        live.setenv("GOOGLE_GEMINI_BASE_URL", service.url)
        assert "2 recorded" in run(programs / "pytest", "--record-mode=once", cwd=tmp_path)
    assert "2 replayed" in run(programs / "pytest", "--block-network", cwd=tmp_path)


@pytest.mark.parametrize("programs", ["wheel"], indirect=True)
def test_from_a_sitemap_to_a_nightly_check(programs, tmp_path, service, monkeypatch):
    urls = [f"https://example.com/docs/{n}" for n in range(30)]
    (tmp_path / "sitemap.xml").write_text(f"<urlset>{''.join(f'<url><loc>{url}</loc></url>' for url in urls)}</urlset>")
    check = [programs / "urlcontext", "check", "--from", "sitemap.xml", "--save", "spec", "--yes"]
    monkeypatch.setenv("GOOGLE_GEMINI_BASE_URL", service.url)
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    service.respond = lambda seen: quota("Day") if len(service.seen) == 21 else like_the_service(seen)
    assert "20 of 30 URLs read, 10 inconclusive" in run(*check, "--jobs=1", cwd=tmp_path, code=3)
    assert "30 of 30 URLs read" in run(*check, cwd=tmp_path)
    assert sorted(url for seen in service.seen for url in urls_in(seen)) == sorted([*urls, urls[20]])
    service.respond = lambda seen: gemini((urls[7], "ERROR")) if urls_in(seen) == [urls[7]] else like_the_service(seen)
    assert "1 failed, 29 passed" in run(programs / "pytest", "spec", "--urlcontext-verify", cwd=tmp_path, code=1)
    monkeypatch.delenv("GEMINI_API_KEY")
    assert "30 passed" in run(programs / "pytest", "spec", "--block-network", cwd=tmp_path)


def test_the_first_sdk_with_the_tool_stays_and_markers_work_on_it(tmp_path, service, monkeypatch):
    python = tmp_path / "venv/bin/python"
    run(UV, "venv", "--python", sys.executable, tmp_path / "venv")
    run(UV, "pip", "install", "--python", python, "google-genai==1.16.1")
    run(UV, "pip", "install", "--python", python, ROOT)
    assert "google-genai==1.16.1" in run(UV, "pip", "freeze", "--python", python)

    service.respond = lambda seen: gemini(*urls_in(seen), text="Roast a chicken.")
    (tmp_path / "my_app.py").write_text(APP)
    (tmp_path / "test_example.py").write_text(EXAMPLE)
    command = [python, "-m", "pytest", "test_example.py"]
    with monkeypatch.context() as live:
        live.setenv("GOOGLE_API_KEY", KEY)  # the only name that this version reads
        live.setenv("GOOGLE_GEMINI_BASE_URL", service.url)
        output = run(*command, "--record-mode=once", cwd=tmp_path, code=1)
    assert "url_context needs google-genai 1.56 or later, and this is 1.16.1" in output
    assert "1 passed" in run(*command, "-k", "my_app", "--block-network", cwd=tmp_path)
