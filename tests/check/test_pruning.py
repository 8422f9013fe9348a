"""What `check` may delete or overwrite, and what it may not."""

import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pytest_urlcontext.check.folder import Folder
from pytest_urlcontext.check.targets import distinct_targets
from tests.support.replies import A, B, C
from tests.support.site import sitemap

PRUNE = ("--save=pages", "--prune")


@pytest.fixture
def saved(project):
    """Gives the last word of each listed page, once it has made sure that each has one cassette."""

    def names():
        listed = re.findall(r"^http\S+/(\w+)", (project.path / "pages/pages.txt").read_text(), re.MULTILINE)
        assert len(project.cassettes()) == len(listed)
        return "".join(listed)

    return names


def test_only_pages_within_the_address_are_pruned(site, check, saved):
    site.pages["/sitemap.xml"] = sitemap(*(f"{site.url}/{path}" for path in ("docs/a", "docs/b", "blog/c")))
    check("--site", site.url, "--save=pages")
    site.pages["/sitemap.xml"] = sitemap(f"{site.url}/docs/a")
    assert ("kept" in check("--site", f"{site.url}/docs/", *PRUNE)[1], saved()) == (False, "ac")


@pytest.mark.parametrize("is_noted", [True, False])
@pytest.mark.parametrize("gone", [None, sitemap()])
def test_an_llms_txt_does_not_prune_a_sitemaps_pages(project, site, check, saved, gone, is_noted):
    site.pages = {"/sitemap.xml": sitemap(f"{site.url}/a", f"{site.url}/b"), "/llms.txt": "- [A](/a)"}
    check("--site", site.url, "--save=pages")
    pages = project.path / "pages/pages.txt"
    if not is_noted:  # as 0.3 wrote it
        pages.write_text(re.sub("# from: .*\n", "", pages.read_text()))
    site.pages = {"/llms.txt": "- [A](/a)"} | ({"/sitemap.xml": gone} if gone else {})
    assert (f"another list:\n  {site.url}/b, from " in check("--site", site.url, *PRUNE)[1], saved()) == (True, "ab")
    site.pages["/sitemap.xml"] = sitemap(f"{site.url}/a")
    check("--site", site.url, *PRUNE)
    assert saved() == "a"


def test_the_sites_sitemap_does_not_prune_the_pages_of_a_folders_own(site, check, saved):
    site.pages = {"/sitemap.xml": sitemap(f"{site.url}/docs/a"), "/docs/sitemap.xml": sitemap(f"{site.url}/docs/b")}
    check("--site", f"{site.url}/docs", "--save=pages")
    del site.pages["/docs/sitemap.xml"]
    check("--site", f"{site.url}/docs", *PRUNE)
    assert saved() == "ab"


def test_an_index_prunes_the_pages_of_a_sitemap_that_it_no_longer_names(site, check, saved):
    site.pages = {f"/{name}.xml": sitemap(f"{site.url}/{name}") for name in "ab"}
    for names in ("ab", "a"):
        site.pages["/sitemap.xml"] = sitemap(*(f"{site.url}/{name}.xml" for name in names), index=True)
        check("--site", site.url, *PRUNE)
        assert saved() == names


def test_a_file_prunes_only_its_own_pages_and_the_advice_works(project, check, saved, monkeypatch):
    Path("one.txt").write_text(f"{A}\n{B}")
    check("--from=one.txt", C, "--save=pages")
    Path("one.txt").write_text(A)
    monkeypatch.chdir("pages")
    output = check("--from=../one.txt", "--save=.", "--prune")[1]
    assert (saved(), f"{C}, from the command line" in output) == ("ca", True)
    (line,) = re.findall('put the line "(.*)" above them', output)
    Path("pages.txt").write_text(Path("pages.txt").read_text().replace(C, f"{line}\n{C}"))
    check("--from=../one.txt", "--save=.", "--prune")
    assert saved() == "a"


def test_a_page_that_the_user_appends_is_not_taken_for_the_sitemaps(project, site, check, saved):
    site.pages["/sitemap.xml"] = sitemap(f"{site.url}/a")
    check("--site", site.url, "--save=pages")
    with open("pages/pages.txt", "a") as file:
        print(f"{site.url}/z", file=file)
    check("--save=pages")
    for name in "bc":
        site.pages["/sitemap.xml"] = sitemap(f"{site.url}/{name}")
        assert ("kept" in check("--site", site.url, *PRUNE)[1], saved()) == (False, f"{name}z")
    assert Path("pages/pages.txt").read_text().count("# from:") == 2


def test_the_next_prune_deletes_what_a_killed_one_left(project, check, saved, monkeypatch):
    check(A, B, "--save=pages")
    unlink = Path.unlink

    def killed(path, **options):
        if path.suffix == ".yaml":
            raise SystemExit(137)
        unlink(path, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", killed)
        with pytest.raises(SystemExit):
            check(A, *PRUNE)
    assert len(project.cassettes()) == 2
    check(A, *PRUNE)
    assert saved() == "a"


def test_the_cassette_of_a_line_that_is_commented_out_stays(project, check):
    check(A, B, "--save=pages")
    pages = project.path / "pages/pages.txt"
    pages.write_text(pages.read_text().replace(B, f"# {B}"))
    check(A, *PRUNE)
    assert len(project.cassettes()) == 2


def test_runs_that_create_one_folder_together_keep_each_others_pages(tmp_path):
    urls = [f"{A}/{n}" for n in range(8)]
    folders = [Folder(tmp_path / "pages") for _ in urls]
    for folder, url in zip(folders, urls, strict=True):
        folder.begin(distinct_targets({url: ""}), ["model"], [])
    with ThreadPoolExecutor(len(urls)) as pool:
        list(pool.map(Folder.write, folders))
    assert sorted(target.url for target in Folder(tmp_path / "pages").targets) == urls


def test_a_report_never_overwrites_the_list(project, check):
    Path("pages.csv").write_text(text := f"url,notes\n{A},keep this\n")
    os.symlink("pages.csv", "link.csv")
    assert [check("--from=pages.csv", f"--report={name}")[0] for name in ("./pages.csv", "link.csv")] == [2, 2]
    with open("pages.csv") as file:
        command = [Path(sys.executable).with_name("urlcontext"), "check", "--from=-", "--report=pages.csv"]
        assert b"would overwrite" in subprocess.run(command, stdin=file, capture_output=True, check=False).stderr
    assert (Path("pages.csv").read_text(), project.service.seen) == (text, [])


def test_a_report_that_cannot_be_written_whole_leaves_the_old_one(project, check, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("r.md").write_text("Last night's.")
    monkeypatch.setattr(os, "fsync", full)
    code, output = check(A, "--report=r.md")
    assert (code, "No space left" in output, Path("r.md").read_text()) == (2, True, "Last night's.")
