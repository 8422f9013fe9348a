"""The plugin in a run that does not use it, and in one that is spread over workers."""

import inspect
from importlib.util import find_spec
from xml.etree import ElementTree

from pytest_urlcontext.plugin.decorators import MARKERS

REPORTS = ("json", "md", "html")


def test_a_run_that_uses_none_of_it_is_untouched(project):
    source = """
        import os, sys
        def test_it(request):
            heavy = {"google", "vcr", "pydantic", "yaml", "jinja2", "httpx", "httpx2", "filelock"}
            assert not heavy & sys.modules.keys()
            print("SEEN", request.fixturenames, sorted(name for name in os.environ))
    """
    project.write(source, prelude="")
    before = set(project.path.rglob("*"))
    runs = [
        project.run("-s", "-W", "error", "-p", "no:cacheprovider", "-p", "no:respx", *more, new_python=True)
        for more in ([], ["-p", "no:urlcontext"])
    ]
    runs[0].assert_outcomes(passed=1)
    ours, without = ([line for line in run.outlines if "SEEN" in line or "= urlcontext =" in line] for run in runs)
    assert ours == without != []
    written = {path.name for path in set(project.path.rglob("*")) - before}
    assert written == {"stdout", "stderr", "runpytest-0", "runpytest-1"} | (written & {"runpytest-current"})


def test_a_plain_replay_loads_only_what_it_needs(project):
    project.write("@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)")
    project.record()
    project.write("import sys\ndef pytest_unconfigure(): print('LOADED', *sys.modules)", "conftest.py", prelude="")
    loaded = project.replay(new_python=True).outlines[-1].split()
    ours = ["report.compare", "report.terminal", "report.document", "providers.claude", "recording.sending"]
    assert all(find_spec(f"pytest_urlcontext.{name}") for name in ours)
    assert "pytest_urlcontext.providers.generate_content" in loaded
    assert {"vcr", "jinja2", "tqdm", *(f"pytest_urlcontext.{name}" for name in ours)} & set(loaded) == set()


def test_vcrpy_works_in_later_tests_if_it_is_first_imported_inside_one_of_ours(project):
    project.write("""
        import app
        def ask(name):
            import vcr
            with vcr.use_cassette(f"{name}.yaml"):
                app.summarise(A)
        @expect_retrieved(1)
        def test_first(): ask("first")
        def test_unmarked(): ask("unmarked")
        @pytest.mark.vcr
        @expect_retrieved(1)
        def test_marked(): app.summarise(A)
        @expect_retrieved(1)
        def test_last(): ask("last")
    """)
    for _ in range(2):
        project.record(new_python=True).assert_outcomes(passed=4)
        assert (len(project.service.seen), len(project.cassettes())) == (4, 4)


def test_workers_give_the_same_verdicts_and_reports(project):
    project.write("""
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("page", ["a", "b", "broken", "d"])
        def test_it(url_context, page): url_context.fetch([A, f"{B}/{page}"])
        def test_scripted(url_context, url_context_stub):
            url_context_stub.page(A)
            url_context.fetch(A)
    """)
    models = ("--urlcontext-model=a", "--urlcontext-model=b")
    project.record(*models, "-n", "2", process=True).assert_outcomes(passed=8, failed=2)
    seen = []
    for workers in "02":
        reports = [f"--urlcontext-report=report.{suffix}" for suffix in REPORTS]
        result = project.replay(
            *models, *reports, "-n", workers, "--junitxml=junit.xml", "-rN", "-W", "error", process=True
        )
        result.assert_outcomes(passed=8, failed=2)
        summary = result.stdout.str().partition("= urlcontext =")[2].split("\n")[1:-1]
        cases = ElementTree.parse(project.path / "junit.xml").iter("testcase")
        properties = {
            case.get("name"): {p.get("name"): p.get("value") for p in case.iter("property")} for case in cases
        }
        seen.append(
            (summary, properties, [(project.path / f"report.{suffix}").read_text("utf-8") for suffix in REPORTS])
        )
    assert seen[0] == seen[1]
    assert seen[0][0][0] == "calls: 8 replayed, 0 recorded, 2 scripted, 0 inconclusive; tool tokens: 14,300"
    assert seen[0][1]["test_it[broken-a]"] == {
        "urlcontext_statuses": "1 SUCCESS, 1 ERROR",
        "urlcontext_tool_tokens": "1150",
        "urlcontext_sources": "replayed",
    }


def test_a_crashed_worker_loses_only_its_own_test(project, monkeypatch):
    project.write("""
        import os
        @pytest.mark.parametrize("n", range(6))
        def test_it(url_context, n):
            url_context.fetch(A)
            if str(n) == os.environ.get("CRASH"):
                os._exit(1)
    """)
    project.record()
    before = project.snapshot()
    monkeypatch.setenv("CRASH", "2")
    result = project.replay("-n", "2", "--urlcontext-report=report.json", "--urlcontext-prune", process=True)
    result.assert_outcomes(passed=5, failed=1)
    assert [test["test"][-2] for test in project.json("report.json")["tests"]] == list("01345")
    assert project.snapshot() == before


def test_every_marker_has_the_arguments_of_its_check():
    def arguments(function):
        return [(each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()]

    assert [name for name, each in MARKERS.items() if not each.check] == ["saved_pages", "urlcontext"]
    assert all(arguments(each.function) == arguments(each.load_check()) for each in MARKERS.values() if each.check)
