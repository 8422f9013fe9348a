import base64
import gzip
import json
import subprocess
import sys
import textwrap
import time
from collections import deque
from pathlib import Path

import pytest
import vcr
import yaml
from google import genai

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette, parse_cassette
from pytest_urlcontext.cassette.safe_yaml import MAX_VALUES
from tests.support.project import KEY
from tests.support.replies import A, gemini
from tests.support.service import Reply

GOOD = next((Path(__file__).parents[2] / "cassettes/tests/spec").glob("*/test_3*")).read_text("utf-8")


def calls(tmp_path, data):
    (tmp_path / "c.yaml").write_bytes(data.encode() if isinstance(data, str) else data)
    return load_cassette(tmp_path / "c.yaml", "c.yaml").calls()


@pytest.mark.parametrize(
    "variant",
    [
        *(GOOD.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("\n", " \t\n", 1).rstrip() + "  # edited\n\n",
        "# A comment\n---\n" + GOOD.replace("code: 200", "code: '200'").replace("'2026-03-07'", "2026-03-07"),
        GOOD.replace("content-type:\n      - application/json", "Content-Type: application/json"),
        GOOD.replace("    headers:\n", "    headers: &h\n", 1).replace(
            "OK\n    headers:\n      content-type:\n      - application/json", "OK\n    headers:\n      <<: *h"
        ),
        yaml.safe_dump(yaml.safe_load(GOOD), default_flow_style=True),
        json.dumps(yaml.safe_load(GOOD)),
    ],
    ids=range(11),
)
def test_files_as_people_save_them_give_the_same_calls(tmp_path, variant):
    assert variant != GOOD
    assert calls(tmp_path, variant) == calls(tmp_path, GOOD) != []


def test_a_file_cut_at_any_point_is_refused():
    for end in range(0, len(GOOD.rstrip()), 7):
        with pytest.raises(CassetteError, match=r"^c\.yaml "):
            parse_cassette(GOOD[:end], "c.yaml")


def test_a_plain_vcrpy_cassette_with_a_gzip_body_replays_and_shows_no_key(project, cli):
    body = gzip.compress(json.dumps(gemini(A, text=f"Read with {KEY}")).encode())
    project.service.always(Reply(body, headers={"Content-Encoding": "gzip"}))
    with vcr.use_cassette("cassettes/test_it/test_it.yaml"), genai.Client(api_key=KEY) as client:
        client.models.generate_content(
            model="app-model", contents=f"Summarise {A}", config={"tools": [{"url_context": {}}]}
        )
    assert "!!binary" in project.cassette().read_text()
    project.write(
        "import app\n@expect_status('SUCCESS')\ndef test_it(): assert app.summarise(A) == 'Read with REDACTED'"
    )
    project.replay().assert_outcomes(passed=1)
    assert "answer: Read with REDACTED" in cli("show", project.cassette())[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "is empty"),
        (GOOD[:900], "is cut off: it lacks its closing `version: 1`"),
        (
            GOOD.replace("interactions:", "<<<<<<< HEAD\n=======\n>>>>>>> main\ninteractions:"),
            "has a merge conflict at line 8",
        ),
        (
            "version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n",
            "is a Git LFS pointer; run `git lfs pull`",
        ),
        (
            GOOD.replace("format: 1", "format: 2"),
            "has format 2, and this version reads format 1; upgrade pytest-urlcontext",
        ),
        (
            "interactions: !!python/object/apply:os.mkdir [made]\nversion: 1",
            "has the tag *os.mkdir at line 1, and only safe YAML is loaded",
        ),
        (GOOD.replace("uri: https://", "uri: https://["), "is not a whole cassette: interactions.0.request.uri: *"),
        (GOOD + GOOD, "has a repeated or nested key at line *"),
        (
            GOOD.replace("    method: POST\n", ""),
            "is not a whole cassette: interactions.0.request.method: Field required",
        ),
    ],
    ids=["empty", "cut", "conflict", "lfs", "newer", "unsafe", "uri", "doubled", "edited"],
)
def test_a_damaged_file_fails_only_its_test_and_is_never_overwritten(project, text, cause):
    project.write(text, "cassettes/test_it/test_it@gemini-3.8-flash.yaml", prelude="")
    before = project.snapshot()
    project.write("def test_it(url_context): url_context.fetch(A)\n@urlcontext\ndef test_other(): pass")
    for mode in ("none", "once", "rewrite"):
        result = project.replay(f"--record-mode={mode}", "--urlcontext-prune", key=KEY)
        result.assert_outcomes(passed=1, failed=1)
        result.stdout.fnmatch_lines([f"The cassette cassettes/test_it/test_it@gemini-3.8-flash.yaml {cause}."])
    assert project.snapshot() == before
    assert not (project.path / "made").exists()


def seconds_to_parse_the_most_values():
    """Time PyYAML's parser alone, which on a slow machine takes half of the two seconds that a refusal may."""
    start = time.process_time()
    deque(yaml.parse("- 1\n" * MAX_VALUES, yaml.CSafeLoader), maxlen=0)
    return time.process_time() - start


def gzip_bomb():
    body = base64.b64encode(gzip.compress(b" " * 2**27, 1)).decode()
    response = f"{{status: {{code: 200}}, headers: {{content-encoding: gzip}}, body: !!binary {body}}}"
    return f"interactions:\n- request: {{method: GET, uri: u}}\n  response: {response}\nversion: 1"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "#" * (2**28 + 1), "is over the limit of 256 MiB"),
        (lambda: "interactions: " + "[" * 2**22, "nest"),  # newer libyaml has a limit of its own
        (lambda: "interactions: " + "[" * 102 + "]" * 102, "is nested deeper than the limit of 100 levels"),
        (lambda: "a0: &a0 []\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(999)), "is nested deeper"),
        (
            lambda: "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "counting aliases",
        ),
        (lambda: f"a: &a {'x' * 2**20}\nb: [{'*a, ' * 999}]", "counting aliases"),
        (lambda: "- 1\n" * 2**24, "values"),
        (gzip_bomb, "inflate past the size limit"),
    ],
    ids=["size", "abyss", "depth", "alias depth", "laughs", "big alias", "values", "gzip"],
)
def test_a_file_past_a_limit_is_refused_quickly_and_cheaply(tmp_path, make, cause):
    (tmp_path / "c.yaml").write_text(make())
    probe = """
        import pathlib, re, time
        from pytest_urlcontext.cassette.loading import CassetteError, load_cassette
        start = time.process_time()
        try:
            load_cassette(pathlib.Path("c.yaml"), "c.yaml")
        except CassetteError as error:
            status = pathlib.Path("/proc/self/status")
            peak = re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1] if status.exists() else 0
            print(time.process_time() - start, peak, error)
    """
    output = subprocess.check_output([sys.executable, "-c", textwrap.dedent(probe)], cwd=tmp_path, text=True)
    seconds, kilobytes, message = output.split(maxsplit=2)
    assert cause in message
    assert float(seconds) < 2 or float(seconds) < 4 * seconds_to_parse_the_most_values()
    assert int(kilobytes) < 500_000
