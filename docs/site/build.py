"""Build the stored notebooks and the docs into build/site. Fails on a broken link."""

import shutil
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup
from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SITE = ROOT / "build/site"
PAGES = (
    "docs/*.md",
    "notebooks/[0-9]*.ipynb",
    "data/README.md",
    "figures/README.md",
    "figures/*.png",
    "CITATION.cff",
)


def gather(source: Path) -> None:
    """The files keep their places, so that the same links work here and in the repository."""
    for path in (path for pattern in PAGES for path in ROOT.glob(pattern)):
        (copy := source / path.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(path, copy)
    shutil.copy(HERE / "api.rst", source)
    parts = (ROOT / "README.md").read_bytes(), (HERE / "contents.md").read_bytes()
    (source / "index.md").write_bytes(b"".join(parts))


def broken_links(site: Path) -> Iterator[str]:
    """Also whatever a page would load from the network. A reader may be offline."""

    @cache
    def parsed(page: Path) -> BeautifulSoup:
        return BeautifulSoup(page.read_text(encoding="utf-8"), "html.parser")

    @cache
    def anchors(page: Path) -> set:
        return {"", *(tag["id"] for tag in parsed(page).find_all(id=True))}

    for page in sorted(site.resolve().glob("**/*.html")):
        for tag in parsed(page).select("[href], [src]") if "_static" not in page.parts else ():
            url = urlsplit(link := str(tag.get("href", tag.get("src"))))
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            if url.scheme or url.netloc:
                sound = tag.name == "a" or url.scheme == "data"
            elif target.suffix == ".html" and target.exists():
                sound = unquote(url.fragment) in anchors(target)
            else:
                sound = target.exists()
            if not sound:
                yield f"{page.name} has a broken link: {link}"


def main() -> int:
    shutil.rmtree(SITE, ignore_errors=True)
    with TemporaryDirectory() as scratch:
        (source := Path(scratch, "source")).mkdir()
        gather(source)
        options = ["--quiet", "--fail-on-warning", "-c", HERE, "-d", Path(scratch, "cache")]
        status = build_main([str(word) for word in (*options, source, SITE)])
    broken = list(broken_links(SITE))
    print("\n".join(broken) or f"The site is {SITE.relative_to(ROOT)}/index.html")
    return status or bool(broken)


if __name__ == "__main__":
    sys.exit(main())
