import gzip
import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tests.spec import reconstruct
from tests.support import corpus, replies, study
from tests.support.replies import A, gemini

ROOT = Path(__file__).parents[2]
R2, R5 = ROOT / "cassettes/study-r2", ROOT / "cassettes/tests/spec/test_url_context"
FETCH = "def test_it(url_context): url_context.fetch(A)"


def case(folder, number):
    return next(folder.glob(f"test_{number}_*"))


@pytest.mark.parametrize(
    "body",
    [
        json.dumps(gemini(A)),
        replies.sse(replies.text_chunk("An"), gemini(A)).body,
        json.dumps([replies.text_chunk("An"), gemini(A)]),
        json.dumps(replies.interaction((A, "SUCCESS"))),
        replies.sse(*replies.interaction_events(replies.interaction((A, "SUCCESS")))).body,
        json.dumps(replies.claude(*replies.claude_blocks(A))),
        "\n".join(map(json.dumps, replies.claude_events(replies.claude(*replies.claude_blocks(A))))),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_show_reads_a_saved_response(cli, tmp_path, body, encoding):
    (tmp_path / "body").write_bytes(body.encode(encoding))
    code, output = cli("show", tmp_path / "body", "--json")
    (retrieval,) = json.loads(output)["calls"][0]["retrievals"]
    assert (code, retrieval["url"], retrieval["status"], retrieval["error_code"]) == (0, A, "SUCCESS", None)


@corpus.needed
@pytest.mark.parametrize(
    "entry", [pytest.param(each, id=each["file"]) for each in corpus.INDEX if "maruel" not in each["file"]]
)
def test_show_reads_real_cassettes_and_bodies(cli, entry):
    calls = json.loads(cli("show", corpus.FOLDER / entry["file"], "--json")[1])["calls"]
    assert [
        {
            "retrievals": [[each["url"], each["status"]] for each in call["retrievals"]],
            "tool_tokens": call["usage"]["tool_tokens"],
        }
        for call in calls
    ] == entry["calls"]


def test_show_gives_what_the_test_saw(project, cli):
    project.service.always(gemini("https://example.com"))
    project.write(
        "def test_it(url_context): open('call.json', 'w').write(url_context.fetch('example.com').model_dump_json())"
    )
    project.record()
    assert json.loads(cli("show", "cassettes", "--json")[1]) == {"calls": [project.json("call.json")]}


@pytest.mark.parametrize(
    ("old", "new", "code"), [(R5, R5, 0), (R2, R5, 1), (case(R5, 8), case(R2, 8), 0), (case(R2, 8), case(R5, 8), 1)]
)
def test_exit_codes(cli, old, new, code):
    assert cli("diff", old, new)[0] == code


def test_a_test_that_only_the_old_side_has_is_exit_3(cli, tmp_path):
    shutil.copy(case(R5, 1), tmp_path)
    code, output = cli("diff", R5, tmp_path, "--json")
    assert (code, {change["kind"] for change in json.loads(output)["changes"]}) == (3, {"inconclusive"})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("missing", None, "missing does not exist"),
        ("folder/ci.yaml", "on: push", "folder holds no model call"),
        ("folder/a@m.yaml", "on: push", "folder/a@m.yaml is not a VCR cassette: it has no `interactions`"),
        (
            "folder/cut.yaml",
            "urlcontext: {}\ninteractions:\n- request:",
            "folder/cut.yaml is cut off: it lacks its closing `version: 1`",
        ),
        ("none.yaml", "interactions: []\nversion: 1", "none.yaml holds no model call"),
        ("page.html", "<html>", "page.html is neither a cassette nor a whole response: "),
        ("other.json", '{"a": 1}', "other.json is neither a cassette nor a whole response: "),
        ("new.json", '{"format": 2, "tests": []}', "new.json has format 2, and this version reads format 1"),
    ],
)
def test_a_path_with_nothing_readable_is_exit_2(cli, pytester, name, text, message):
    if text:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    path = name.partition("/")[0]
    for arguments in (("show", path), ("diff", path, path)):
        code, output = cli(*arguments)
        assert code == 2
        assert output.startswith(f"urlcontext: {message}")


def test_sides_of_different_kinds_are_refused(cli):
    assert cli("diff", R5, case(R5, 1)) == (
        2,
        "urlcontext: cannot compare a folder with a cassette: give two of a kind\n",
    )


def test_folders_and_reports_of_one_model_each_pair_by_name(project, cli):
    project.write(FETCH)
    for model, status in (("old", "SUCCESS"), ("new", "UNSAFE")):
        project.service.always(gemini((A, status)))
        project.record(
            f"--urlcontext-model={model}", f"--urlcontext-cassette-dir={model}", f"--urlcontext-report={model}.json"
        )
    for suffix, test in (("", "test_it/test_it"), (".json", "test_it.py::test_it")):
        expected = f"regression: {test} [new]\n  - {A}: SUCCESS -> UNSAFE\n1 test compared: 1 regression\n"
        assert cli("diff", f"old{suffix}", f"new{suffix}") == (1, expected)


def test_diff_against_a_git_revision(project, cli, monkeypatch):
    def git(*arguments):
        return subprocess.check_output(["git", "-c", "user.name=t", "-c", "user.email=t@example.com", *arguments])

    project.write(FETCH, "sub dir/test_it.py")
    project.write("", "empty.yaml", prelude="")
    project.record()
    assert cli("diff", "--rev", "HEAD")[1].startswith("urlcontext: git: fatal: not a git repository")
    git("init", "-q"), git("add", "."), git("commit", "-qm", "Record")
    assert cli("diff", "--rev", "HEAD") == (0, "1 test compared: no changes\n")
    project.service.always(gemini((A, "ERROR")))
    project.record(mode="rewrite")
    status = git("status", "--porcelain")
    monkeypatch.chdir("sub dir")
    for path in ([], ["cassettes"], [project.cassettes()[1]]):
        assert cli("diff", "--rev", "HEAD", *path)[0] == 1
    assert git("status", "--porcelain") == status
    assert cli("diff", "--rev=--nope")[1].startswith("urlcontext: git knows no revision '--nope'")


@pytest.mark.parametrize("folder", ["recordings", "data/recorded"])
def test_diff_against_a_revision_heeds_the_cassette_dir(project, cli, folder):
    project.ini(f"urlcontext_cassette_dir = {folder}")
    project.write(FETCH)
    project.record()
    for arguments in ("init -q", "add .", "-c user.name=t -c user.email=t@example.com commit -qm Record"):
        subprocess.check_call(["git", *arguments.split()])
    project.service.always(gemini((A, "ERROR")))
    project.record(mode="rewrite")
    code, output = cli("diff", "--rev", "HEAD")
    assert (code, "SUCCESS -> ERROR" in output) == (1, True)


def test_colour_only_on_a_terminal(cli):
    assert "\x1b" not in cli("diff", R2, R5)[1]
    ours, theirs = pty.openpty()
    command = [Path(sys.executable).with_name("urlcontext"), "diff", case(R2, 8), case(R5, 8)]
    subprocess.run(command, stdout=theirs, env=os.environ | {"TERM": "xterm", "NO_COLOR": ""})
    output = os.read(ours, 9999)
    os.close(ours), os.close(theirs)
    assert output.startswith(b"\x1b[31mregression:\x1b[0m test_8")


def test_init_is_green_with_no_key_and_overwrites_nothing(project, cli):
    code, output = cli("init", "spec")
    assert code == 0
    assert output.endswith(
        "Replay it, with no key:\n  pytest spec/test_url_context_example.py\n"
        "Then record your own, with GEMINI_API_KEY set:\n  pytest spec/test_url_context_example.py --record-mode=rewrite\n"
    )
    result = project.replay("-W", "error")
    result.assert_outcomes(passed=2)
    assert "2 cassettes reconstructed from figures, not recorded from the service" in result.outlines
    project.service.respond = study.serving("r5")
    project.record(mode="rewrite")
    before = project.snapshot()
    assert all(b"origin: recorded" in data for data in before.values())
    (project.path / "spec/test_url_context_example.py").unlink()
    assert cli("init", "spec")[0] == 2
    assert (project.snapshot(), list(project.path.glob("spec/*.py"))) == (before, [])


@pytest.mark.parametrize(
    ("settings", "folder", "passed"),
    [
        (["urlcontext_model = gemini-4-neon", "urlcontext_cassette_dir = tapes"], "tapes/new/spec", 2),
        (["urlcontext_model = a models/b", "required_plugins = pytest-xdist"], "new/spec/cassettes", 4),
        (["urlcontext_model = claude-sonnet-5"], "new/spec/cassettes", 2),
        (["urlcontext_tool_parts = true"], "new/spec/cassettes", 2),
    ],
)
def test_init_heeds_the_projects_settings(project, cli, settings, folder, passed):
    project.ini(*settings)
    code, output = cli("init", "new/spec")
    assert (code, output.count(f"wrote {folder}/test_url_context_example/")) == (0, passed)
    project.replay().assert_outcomes(passed=passed, warnings=0)


def test_init_writes_nothing_where_the_settings_are_bad(project, cli):
    project.ini("urlcontext_rpm = 0")
    code, output = cli("init", "spec")
    assert (code, "--urlcontext-rpm must be" in output, (project.path / "spec").exists()) == (2, True, False)


def test_the_committed_cassettes_are_what_the_script_makes(cli, tmp_path):
    reconstruct.main(tmp_path)
    made = sorted(tmp_path.rglob("*.yaml"))
    assert len(made) == 42
    for path in made:
        assert "origin: reconstructed" in path.read_text()
        assert cli("show", "--json", path) == cli("show", "--json", ROOT / path.relative_to(tmp_path))


def test_one_unreadable_file_does_not_stop_show_on_a_folder(cli, tmp_path):
    request = {"method": "POST", "uri": "https://example.org/v1/models/m:generateContent", "body": "{}"}
    without_a_version = {
        "interactions": [{"request": request, "response": {"status": {"code": 200}, "body": json.dumps(gemini(A))}}]
    }
    (tmp_path / "a.yaml").write_text("interactions: [")
    (tmp_path / "b.yaml").write_text(json.dumps(without_a_version))
    code, output = cli("show", tmp_path)
    assert (code, "SUCCESS" in output, "a.yaml is cut off" in output) == (2, True, True)


def as_langchain_has_it(cassette):
    interactions = yaml.safe_load(cassette.read_text())["interactions"]
    requests = [each["request"] | {"uri": "**REDACTED**"} for each in interactions]
    responses = [
        each["response"] | {"body": {"string": each["response"]["body"]["string"].encode()}} for each in interactions
    ]
    return yaml.safe_dump({"requests": requests, "responses": responses}).encode()


@pytest.mark.parametrize("layout", [Path.read_bytes, as_langchain_has_it])
def test_show_and_diff_read_gzipped_cassettes(cli, project, layout):
    project.write(FETCH)
    for side, status in (("old", "SUCCESS"), ("new", "ERROR")):
        project.service.queue = [gemini((A, status))]
        project.record(mode="rewrite")
        (project.path / side).mkdir()
        (project.path / side / "test_it.yaml.gz").write_bytes(gzip.compress(layout(project.cassette())))
    for path in ("old", "old/test_it.yaml.gz"):
        code, output = cli("show", path)
        assert (code, f"SUCCESS  {A}" in output) == (0, True)
    code, output = cli("diff", "old", "new")
    assert (code, output.splitlines()[1]) == (1, f"  - {A}: SUCCESS -> ERROR")
    cut = project.path / "new/test_it.yaml.gz"
    cut.write_bytes(cut.read_bytes()[:-20])
    code, output = cli("diff", "old", "new")
    assert (code, "new/test_it.yaml.gz is cut off or is not valid gzip" in output) == (2, True)


@pytest.mark.parametrize("command", [["show", "cassettes"], ["diff", "cassettes", "cassettes"]])
def test_no_file_of_a_folder_is_passed_over_in_silence(cli, project, command):
    project.write(FETCH)
    project.record()
    for name, text in {"a.yaml.zst": "?", "settings.yaml": "a: 1", "other.yaml": "interactions: []"}.items():
        (project.path / "cassettes" / name).write_text(text)
    code, output = cli(*command)
    assert code == 0
    assert output.splitlines()[-2:] == [
        "urlcontext: skipped 2 files with no cassette: cassettes/a.yaml.zst, cassettes/settings.yaml",
        "urlcontext: skipped 1 file with no model call that we can read: cassettes/other.yaml",
    ]


def test_a_linked_folder_is_read_and_a_hidden_one_is_named(cli, project):
    project.write(FETCH)
    project.record()
    (project.path / "top/.old").mkdir(parents=True)
    (project.path / "top/linked").symlink_to(project.path / "cassettes")
    (project.path / "cassettes/loop").symlink_to(project.path / "top")
    code, output = cli("show", "top")
    assert (code, output.count("top/linked/test_it/")) == (0, 1)
    assert output.splitlines()[-1] == "urlcontext: skipped 1 folder with hidden or installed files: top/.old"
