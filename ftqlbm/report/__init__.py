"""Figures, the HTML page and the terminal's tables, all from a stored summary."""

from pathlib import Path


def write_report(folder: str | Path) -> Path:
    return Path(folder) / "report.html"
