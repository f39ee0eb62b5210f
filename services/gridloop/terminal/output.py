"""What commands print: results on standard output, progress and remarks on standard error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from time import monotonic

QUIET_S = 10.0
"""How long a log goes without a line of progress."""


def print_json(result: object) -> None:
    import msgspec

    print(msgspec.json.format(msgspec.json.encode(result)).decode())


def remark(text: str) -> None:
    print(text, file=sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Cells are shown as they are, never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else 200)
    # In a narrow terminal, headings break between their words, and so make room for whole cells.
    columns = list(zip_longest(header, *rows, fillvalue=""))
    least = [max(map(len, [*title.split(), *cells, ""])) for title, *cells in columns]
    ample = sum(max(map(len, column)) + 3 for column in columns) - 3
    tight = sum(least) + 2 * (len(least) - 1) <= console.width < ample
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=tight)
    for number, title in enumerate(header):
        width = least[number] if tight else None
        table.add_column(Text(title), justify="right" if number else "left", overflow="fold", width=width)
    for row in rows:
        table.add_row(*map(Text, row))
    console.print(table)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Give a function that takes a task's name and the share of it that is done.

    A terminal gets a bar for each task. A log gets a line now and then, and none from a short run.
    """
    if not sys.stderr.isatty():
        last_line = monotonic()

        def log(task: str, done: float) -> None:
            nonlocal last_line
            if 0 < done < 1 and monotonic() - last_line >= QUIET_S:
                last_line = monotonic()
                remark(f"{task}: {done:.0%}")

        yield log
        return

    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TaskID

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bars:
        tasks: dict[str, TaskID] = {}

        def show(task: str, done: float) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(escape(task), total=1)
            bars.update(tasks[task], completed=done)

        yield show


@contextmanager
def waiting(task: str) -> Iterator[None]:
    """For work that cannot tell how far it is. A terminal gets a spinner, and a log one line if it lasts."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status(Text(task), refresh_per_second=4):
            yield
        return

    from threading import Timer

    timer = Timer(QUIET_S, remark, [f"{task}..."])
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
