"""Beside plugins that skip part of a test, or fake the disk."""

import pytest


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
@pytest.mark.parametrize("ending", ["pytest.skip('later')", "pytest.xfail('later')"])
@pytest.mark.parametrize("urls", ["A, None, B", "A, B, None"])
def test_a_skipped_subtest_costs_no_recording(project, ending, urls):
    project.write(f"""
        import app, unittest
        pytestmark = expect_status("SUCCESS")
        def test_it(subtests):
            for url in ({urls}):
                with subtests.test():
                    app.summarise(url) if url else {ending}
        class TestIt(unittest.TestCase):
            def test_it(self):
                for url in ({urls}):
                    with self.subTest():
                        app.summarise(url) if url else self.skipTest("later")
    """)
    for mode in ("once", "rewrite"):
        result = project.record("--urlcontext-report=r.json", mode=mode)
        assert (result.ret, len(project.cassettes()), "not replaced" in result.stdout.str()) == (0, 2, False)
        assert project.json("r.json")["outcomes"] == {"passed": 2}
    assert project.replay().ret == 0


@pytest.mark.parametrize("fake", ["fs", "fs_module", "fs_session"])
def test_under_pyfakefs_our_files_are_on_the_real_disk_and_the_tests_are_not(project, fake):
    project.write(f"""
        import os, pathlib
        from google import genai
        import app
        CLIENT = genai.Client(api_key="made-up-key")
        @pytest.fixture(scope="module")
        def shared({"" if fake == "fs" else fake}): app.summarise(C, client=CLIENT)
        @expect_retrieved(3)
        @pytest.mark.parametrize("n", [1, 2])
        def test_it({fake}, shared, n):
            app.summarise(A, client=CLIENT)
            pathlib.Path(f"made-{{n}}").touch()
            app.summarise(B, client=CLIENT)
            assert not os.path.exists(__file__)
    """)
    project.record("--urlcontext-rpm=6000", "--urlcontext-report=r.html", new_python=True).assert_outcomes(passed=2)
    assert (len(project.cassettes()), list(project.path.glob("made-*"))) == (3, [])
    assert (project.path / "r.html").exists()
    project.replay(process=True).assert_outcomes(passed=2)


@pytest.mark.parametrize("fake", ["fs", "fs_module"])
def test_url_context_works_under_pyfakefs(project, fake):
    project.write(f"""
        @pytest.fixture(scope="module")
        def shared({"" if fake == "fs" else "fs_module,"} url_context): url_context.fetch(B)
        def test_alone({fake}, url_context): assert url_context.fetch(A).text
        @expect_status("SUCCESS")
        def test_shared(shared, {fake}): pass
    """)
    project.record(new_python=True).assert_outcomes(passed=2)
    assert len(project.cassettes()) == 2
    project.replay(new_python=True).assert_outcomes(passed=2)


@pytest.mark.parametrize("recorder", ["ours", "pytest-recording", "vcrpy"])
def test_blockbuster_objects_to_the_apps_blocking_calls_and_not_to_ours(project, recorder):
    project.write(f"""
        import asyncio, contextlib, os, blockbuster, httpx, vcr
        from google import genai
        @expect_status("SUCCESS")
        {"@pytest.mark.vcr" if recorder == "pytest-recording" else ""}
        def test_it(monkeypatch):
            monkeypatch.setenv("MY_API_KEY", "long-enough-to-be-a-secret")
            client = genai.Client(api_key="made-up-key", http_options={{"httpx_async_client": httpx.AsyncClient()}})
            async def ask():
                config = {{"tools": [{{"url_context": {{}}}}]}}
                await client.aio.models.generate_content(model="gemini-2.5-flash", contents=A, config=config)
                with pytest.raises(blockbuster.BlockingError):
                    os.stat(".")
            with {"vcr.use_cassette('own.yaml')" if recorder == "vcrpy" else "contextlib.nullcontext()"}:
                with blockbuster.blockbuster_ctx():
                    asyncio.run(ask())
    """)
    project.record("--urlcontext-rpm=6000", new_python=True).assert_outcomes(passed=1)
    project.replay(new_python=True).assert_outcomes(passed=1)
