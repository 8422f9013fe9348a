"""A web site on loopback."""

from tests.support.replies import urls_in
from tests.support.service import Reply, Service

PROSE = "<!doctype html><title>A page</title><p>" + "Words that a reader came for. " * 50


class Site(Service):
    """`pages` has a text, some bytes or a `Reply` for each path. Any other path is a 404."""

    def __init__(self):
        super().__init__(self._page)
        self.pages = {}

    def _page(self, seen):
        page = self.pages.get(seen.path, Reply("Not here", 404))
        return page if isinstance(page, Reply) else Reply(page, content_type="text/html")

    @property
    def visited(self):
        return [seen.path for seen in self.seen]


def sitemap(*urls, index=False):
    root, entry = ("sitemapindex", "sitemap") if index else ("urlset", "url")
    return f"<{root}>" + "".join(f"<{entry}><loc>{url}</loc></{entry}>" for url in urls) + f"</{root}>"


def redirect(to, code=301):
    return Reply("", code, headers={"Location": to})


def asked(project):
    """Give the URLs that the model has been asked for since this was last called, sorted."""
    urls = sorted(url for seen in project.service.seen for url in urls_in(seen))
    project.service.seen.clear()
    return urls
