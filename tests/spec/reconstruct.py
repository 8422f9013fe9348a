"""Makes the reconstructed cassettes again: `make cassettes`.

The real recorder records the specs against a loopback server that gives the study's figures. Each cassette is
then labelled as reconstructed, given the study's date, and addressed to the public endpoint.
"""

import datetime
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.saving import save_cassette
from pytest_urlcontext.client import DEFAULT_MODEL
from tests.support import study
from tests.support.service import Service

ROOT = Path(__file__).parents[2]
EXAMPLE = Path("pytest_urlcontext/cli/example")
LABEL = {"origin": "reconstructed", "date": datetime.date(2026, 3, 7)}


def reconstruct(spec, runs, target, *options, model=study.MODEL):
    with TemporaryDirectory() as scratch, Service(study.serving(*runs)) as service:
        Path(scratch, spec.name.removesuffix(".txt")).write_bytes(spec.read_bytes())
        environment = {name: value for name, value in os.environ.items() if not name.startswith("GOOGLE_")}
        environment |= {"GEMINI_API_KEY": "not-a-real-key", "GOOGLE_GEMINI_BASE_URL": service.url}
        environment["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
        command = [sys.executable, "-m", "pytest", "-p", "urlcontext", "-p", "recording"]
        command += ["--record-mode=once", f"--urlcontext-model={model}", *options]
        # Another run's figures may fail the spec; that is what they are for.
        done = subprocess.run(command, cwd=scratch, env=environment, capture_output=True, text=True)
        made = sorted(Path(scratch).glob("cassettes/*/*.yaml"))
        if not made or f"{len(service.seen)} recorded" not in done.stdout:
            sys.exit(done.stdout + done.stderr)
        for path in made:
            old = load_cassette(target / path.name, path.name)
            if old and old.label.origin == "recorded":
                sys.exit(f"{target / path.name} is a real recording; delete it to have it reconstructed")
            cassette = load_cassette(path, path.name)
            exchanges = [_public(each, service) for each in cassette.exchanges]
            label = cassette.label.model_copy(update=LABEL)
            save_cassette(target / path.name, path.name, replace(cassette, exchanges=exchanges, label=label))


def _public(exchange, service):
    url = exchange.request.url.replace(service.url, "https://generativelanguage.googleapis.com")
    request, response = replace(exchange.request, url=url), replace(exchange.response, received_at=None)
    return replace(exchange, request=request, response=response)


def main(root=ROOT):
    cases = study.SPEC / "test_url_context.py"
    reconstruct(cases, ["r5"], root / "cassettes/tests/spec/test_url_context")
    for run in ("r1", "r2", "r3", "r4", "r5"):
        reconstruct(cases, [run], root / f"cassettes/study-{run}", "-k", study.answered(run))
    reconstruct(study.SPEC / "test_self_report.py", ["i1", "i2", "i3"], root / "cassettes/tests/spec/test_self_report")
    # A new user's run asks for the default model. The response still says whose figures they are.
    reconstruct(ROOT / EXAMPLE / "test_url_context_example.py.txt", ["r5"], root / EXAMPLE, model=DEFAULT_MODEL)


if __name__ == "__main__":
    main()
