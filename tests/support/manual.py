"""The pages of the manual, and what is on them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = sorted((ROOT / "docs").glob("*.md"))


def fenced(page, language):
    return re.finditer(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def blocks(page, language):
    return [match[1] for match in fenced(page, language)]


def file_name(code):
    """The name in a block's first line, if the block is a file of its own."""
    match = re.match(r"# (\w+\.py)\n", code)
    return match and match[1]


def table(page, heading):
    """The rows of cells in the table under a heading."""
    section = page.read_text("utf-8").split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [row.split(" | ") for row in re.findall(r"^\| (.*) \|$", section, re.M)[1:]]
