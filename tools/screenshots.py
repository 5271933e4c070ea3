"""Take pictures of reports in Chromium, at the widths of a desktop and of a phone.

    python -m tools.screenshots OUT RESULTS_FOLDER...

A long page is cut into several pictures, as OUT/FOLDER-WIDTH-N.png.
"""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

WIDTHS = (1280, 390)
_HEIGHT = 2000


def chromium() -> str | None:
    """Return the path of the machine's Chromium or Chrome, if it has one."""
    found = map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))
    return next(filter(None, found), None)


@contextmanager
def browser() -> Iterator[Browser]:
    """Start that browser, without a window."""
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium())


def main(out: Path, folders: list[Path]) -> None:
    with browser() as opened:
        page = opened.new_page()
        for folder in folders:
            for width in WIDTHS:
                page.set_viewport_size({"width": width, "height": 800})
                page.goto((folder / "report.html").absolute().as_uri())
                tops = range(0, page.evaluate("document.documentElement.scrollHeight"), _HEIGHT)
                for number, top in enumerate(tops, start=1):
                    page.screenshot(
                        path=out / f"{folder.name}-{width}-{number}.png",
                        full_page=True,
                        clip={"x": 0, "y": top, "width": width, "height": _HEIGHT},
                    )


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(name) for name in sys.argv[2:]])
