"""Draw the pictures of the manual again, by following its own pages. The report's needs chromium."""

import argparse
import contextlib
import shutil
import tempfile
from pathlib import Path

from manual import ROOT, Reader
from PIL import Image
from playwright.sync_api import sync_playwright

IMAGES = ROOT / "docs" / "images"
BY_PAGE = {"tutorial.md": ("fits", "station", "interval", "spread", "report"), "results.md": ("pump",)}
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
COLOURS = 128


def photograph(page: Path, picture: str) -> None:
    """From its top to the end of its first curves."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        tab = browser.new_page(viewport={"width": 1000, "height": 800})
        tab.goto(page.resolve().as_uri())
        curves = tab.locator("div.grid:has(img)").first.bounding_box()
        clip = {"x": 0, "y": 0, "width": 1000, "height": curves["y"] + curves["height"]}
        tab.screenshot(path=picture, full_page=True, clip=clip)


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    for page, names in BY_PAGE.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Reader().follow(ROOT / "docs" / page)
            if "report" in names:
                photograph(Path("station.html"), "report.png")
            for name in names:
                few_colours = (
                    Image.open(f"{name}.png").convert("RGB").quantize(COLOURS, dither=Image.Dither.NONE)
                )
                few_colours.save(IMAGES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
