"""Progress and tables in the terminal. Users' names are never read as markup or control codes."""

import contextlib
import sys
import time
from collections.abc import Iterator

import rich.box
import rich.progress
import rich.table
from rich.console import Console
from rich.text import Text

from ftqlbm.common.errors import printable
from ftqlbm.study.progress import Progress
from ftqlbm.study.tables import Table

_SECONDS_BETWEEN_LINES = 10
_LOG_WIDTH = 1000


def print_table(table: Table) -> None:
    """Cells fold on a narrow terminal, and never lose a digit."""
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in table.header:
        drawn.add_column(Text(printable(title)), overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _LOG_WIDTH, highlight=False).print(drawn)
    if table.caption:
        print(printable(table.caption))


@contextlib.contextmanager
def progress_display(show: bool) -> Iterator[Progress]:
    """A bar on a terminal, a line now and then in a log, or nothing."""
    if not show or not sys.stderr.isatty():
        yield _Lines() if show else Progress()
        return
    columns = (
        rich.progress.SpinnerColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TimeElapsedColumn(),
    )
    with rich.progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        yield _Bar(bar)


class _Lines(Progress):
    def __init__(self) -> None:
        self.stage, self.done, self.total, self.shots = "", 0, 0, 0
        self._due = 0.0

    def begin(self, stage: str, total: int) -> None:
        self.stage, self.done, self.total, self.shots, self._due = stage, 0, total, 0, 0.0
        self._show()

    def advance(self) -> None:
        self.done += 1
        self._show()

    def sampled(self, shots: int) -> None:
        self.shots += shots
        self._show()

    def _status(self) -> str:
        count = f": {self.done:,} of {self.total:,}" * (self.total > 1)
        return self.stage + count + f", {self.shots:,} new shots" * bool(self.shots)

    def _show(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
            print(self._status(), file=sys.stderr, flush=True)


class _Bar(_Lines):
    def __init__(self, bar: rich.progress.Progress) -> None:
        super().__init__()
        self._bar, self._task = bar, bar.add_task("")

    def _show(self) -> None:
        self._bar.update(
            self._task, description=self._status(), completed=self.done, total=self.total
        )
