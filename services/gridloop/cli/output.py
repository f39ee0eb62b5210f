"""What commands print: results on standard output, progress and remarks on standard error."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager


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

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, title in enumerate(header):
        table.add_column(Text(title), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Give a function that takes a task's name and the share of it that is done.

    A terminal gets a bar; a log gets a line for each quarter.
    """
    if not sys.stderr.isatty():
        quarters: dict[str, int] = {}

        def log(task: str, done: float) -> None:
            if int(done * 4) > quarters.get(task, 0):
                quarters[task] = int(done * 4)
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
