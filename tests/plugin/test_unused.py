import subprocess

import pytest

from tests.support.project import shows

SOURCE = """
    import os
    @pytest.mark.parametrize("n", range(int(os.environ.get("COUNT", 2))))
    def test_many(url_context, n): url_context.fetch(A)
    @pytest.mark.skipif("os.environ.get('SKIP')")
    def test_skipped(url_context): url_context.fetch(A)
    def test_failing(url_context):
        assert not os.environ.get("FAIL")
        url_context.fetch(A)
    class TestIt:
        def test_method(self, url_context): url_context.fetch(A)
"""
GONE = "    def test_gone(url_context): url_context.fetch(A)\n"


def names(project):
    return {str(path.relative_to(project.path / "cassettes")) for path in project.cassettes()}


@pytest.fixture
def recorded(project):
    project.write(SOURCE + GONE)
    project.record("--urlcontext-model=gemini-3.8-flash", "--urlcontext-model=other")
    project.write(SOURCE)
    project.write("interactions: []\nversion: 1\n", "cassettes/test_it/plain_vcrpy.yaml", prelude="")
    project.write("notes: true\n", "cassettes/test_it/notes.yaml", prelude="")
    return project


def test_unused_cassettes_are_listed_and_kept(recorded):
    before = names(recorded)
    shows(
        recorded.replay(),
        "1 unused cassette; --urlcontext-prune deletes:",
        "  cassettes/test_it/test_gone@gemini-3.8-flash.yaml",
    )
    assert names(recorded) == before


@pytest.mark.parametrize("options", [(), ("-k", "many"), ("-x",), ("-n", "2"), ("--deselect=test_it.py::TestIt",)])
def test_prune_deletes_only_what_no_test_can_use(recorded, monkeypatch, options):
    before = names(recorded)
    for name, value in {"SKIP": "1", "FAIL": "1", "COUNT": "0" if options else "2"}.items():
        monkeypatch.setenv(name, value)
    shows(recorded.replay("--urlcontext-prune", *options), "deleted 1 unused cassette")
    assert before - names(recorded) == {"test_it/test_gone@gemini-3.8-flash.yaml"}


@pytest.mark.parametrize(
    ("prefix", "options"),
    [
        ("", ["test_it.py::test_failing"]),
        ("", ["--lf"]),
        ("", ["--co"]),
        ("    import nothing\n", []),
        ("    pytest.importorskip('nothing')\n", []),
    ],
)
def test_prune_leaves_a_module_that_was_not_collected_whole(recorded, prefix, options):
    before = names(recorded)
    recorded.write(prefix + SOURCE)
    recorded.replay("--urlcontext-prune", *options)
    assert names(recorded) == before


def test_prune_takes_a_dropped_parameter_and_a_deleted_module_but_no_copy(project, monkeypatch):
    project.write(SOURCE)
    project.write(GONE, "test_deleted.py")
    project.write(GONE, "test_not_run.py")
    project.record()
    (project.path / "test_deleted.py").unlink()
    project.write(project.cassettes()[0].read_text(), "cassettes/archive/copy.yaml", prelude="")
    before = names(project)
    monkeypatch.setenv("COUNT", "1")
    project.replay("--urlcontext-prune", "test_it.py")
    assert before - names(project) == {
        "test_it/test_many[1]@gemini-3.8-flash.yaml",
        "test_deleted/test_gone@gemini-3.8-flash.yaml",
    }


@pytest.mark.parametrize("folder", ["'cassettes/' + request.path.stem", "'linked/' + request.path.stem"])
def test_prune_spares_cassettes_that_are_reached_by_another_path(project, folder):
    override = f"@pytest.fixture(scope='module')\ndef vcr_cassette_dir(request): return {folder}"
    project.write(override, "conftest.py", prelude="import pytest\n")
    (project.path / "cassettes").mkdir()
    (project.path / "linked").symlink_to("cassettes")
    project.write(GONE)
    project.write(GONE, "unit/test_deselected.py")
    project.record()
    before = project.snapshot()
    shows(project.replay("--urlcontext-prune", "-k", "not deselected"), "deleted 0 unused cassettes")
    assert project.snapshot() == before != {}


def test_prune_spares_a_renamed_modules_cassettes(project):
    project.write(GONE)
    project.record()
    (project.path / "test_it.py").rename(project.path / "test_renamed.py")
    shows(project.replay("--urlcontext-prune"), "deleted 0 unused cassettes")


def test_a_pinned_model_does_not_put_that_models_other_cassettes_in_the_run(project):
    project.write(GONE + "    @urlcontext('other')\n    def test_pinned(url_context): url_context.fetch(A)")
    project.record("--urlcontext-model=gemini-3.8-flash", "--urlcontext-model=other")
    shows(project.replay("--urlcontext-prune"), "deleted 0 unused cassettes")


PARAMETERS = "@pytest.mark.parametrize({!r}, [{!r}])\n"


@pytest.mark.parametrize(
    ("before", "after", "module"),
    [
        ("def test_old_name(url_context)", "def test_old(url_context)", "test_it.py"),
        ("def test_a(url_context)", "def test_a(url_context)", "moved/test_there.py"),
        ("@pytest.mark.vcr\ndef test_a(url_context)", "@pytest.mark.vcr\ndef test_b(url_context)", "test_it.py"),
        (
            *(
                PARAMETERS.format(*x) + PARAMETERS.format(*y) + "def test_a(url_context, m, n)"
                for x, y in (("ma", "nb"), ("nb", "ma"))
            ),
            "test_it.py",
        ),
    ],
    ids=["renamed", "moved", "vcr", "reordered"],
)
def test_a_miss_names_the_cassette_that_lost_its_test(project, before, after, module):
    neighbour = "\ndef test_same_request(url_context): url_context.fetch(A)\n"
    project.write(f"{before}: url_context.fetch(A){neighbour}")
    project.record()
    project.write(neighbour)
    project.write(f"{after}: url_context.fetch(A){neighbour * (module == 'test_it.py')}", module)
    files = project.snapshot()
    for selection in (["-k", "same_request"], []):
        result = project.replay("--urlcontext-prune", *selection)
        assert project.snapshot() == files
    (command,) = (line for line in dict.fromkeys(result.outlines) if line.startswith(("  mv ", "  mkdir ")))
    subprocess.run(command, shell=True, check=True)
    project.replay("--urlcontext-prune").assert_outcomes(passed=2)
    assert sorted(project.snapshot().values()) == sorted(files.values())


@pytest.mark.parametrize("module", ["test_renamed.py", "moved/test_it.py"])
def test_a_miss_names_the_cassette_of_a_module_that_moved_whole(project, module):
    project.write(source := "def test_a(url_context): url_context.fetch(A)")
    project.record()
    (project.path / "test_it.py").unlink()
    project.write(source, module)
    (command,) = (line for line in dict.fromkeys(project.replay().outlines) if line.startswith("  mkdir "))
    subprocess.run(command, shell=True, check=True)
    project.replay().assert_outcomes(passed=1)


@pytest.mark.parametrize(
    "choice",
    [
        "@pytest.fixture\ndef url_context_model(): return MODEL\n",
        "@urlcontext(model=MODEL)",
        "@pytest.mark.parametrize('url_context_model', [MODEL])",
    ],
)
def test_prune_spares_a_model_that_the_test_did_not_run_with(project, monkeypatch, choice):
    project.write(f"import os\nMODEL = os.environ['MODEL']\n{choice}\ndef test_it(url_context): url_context.fetch(A)")
    project.write("def test_other(url_context): url_context.fetch(A)", "test_other.py")
    for model in ("gemini-3.8-flash", "another"):
        monkeypatch.setenv("MODEL", model)
        project.record().assert_outcomes(passed=2)
    project.replay("--urlcontext-prune").assert_outcomes(passed=2)
    assert len(project.cassettes()) == 3
