"""Results and progress in the terminal. A user's text is never read as markup or as control codes."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from fishopt.errors import printable
from fishopt.studies.progress import reported_to
from fishopt.studies.result import Result, Table

_WIDTH_OF_A_PIPE = 200  # a script that reads the output should not meet folded numbers
_FIRST_OF_A_LONG_TABLE = 30


def show(result: Result) -> None:
    """The answer's sentences and tables, and then in brief the steps that it rests on."""
    console, said = _console(), set()
    console.print(Text(printable(result.scenario.title), "bold"))
    for part in result.parts():
        console.print()
        for sentence in part.sentences():
            if sentence not in said:
                console.print(Text(printable(sentence)), soft_wrap=True)
            said.add(sentence)
        leading = part is result or (result.verb == "run" and part.verb == "plan")
        for table in part.shown_tables():
            if leading or (result.verb == "run" and table.name in ("columns", "estimates")):
                console.print(Text(f"\n{printable(table.title)}", "bold"), soft_wrap=True)
                console.print(_rendered(table))


def warn(texts: list[str]) -> None:
    console = _console(stderr=True)
    for text in texts:
        console.print(Text("Warning: ", "yellow") + Text(printable(text), "default"), soft_wrap=True)


@contextmanager
def progress() -> Iterator[None]:
    """On standard error: a live line in a terminal, and elsewhere a line for each step and each tenth of a long one."""
    console, last = _console(stderr=True), [("", 0)]

    def line(step: str, done: int, total: int) -> str:
        return f"{step}: {done:,} of {total:,}" if done else f"{step}..."

    def log(step: str, done: int, total: int) -> None:
        if (mark := (step, 10 * done // total if total >= 100 else 0)) != last[0]:
            console.print(Text(line(step, done, total)))
        last[0] = mark

    if not console.is_terminal:
        with reported_to(log):
            yield
        return
    with console.status("Starting...") as status, reported_to(lambda *state: status.update(Text(line(*state)))):
        yield


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, highlight=False, emoji=False, markup=False)
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_PIPE
    return console


def _rendered(table: Table) -> RichTable:
    text, long = table.as_text(), len(table.frame) > 2 * _FIRST_OF_A_LONG_TABLE
    rendered = RichTable(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, caption="More rows are in the report." if long else None
    )
    for header, numeric in zip(text.columns, table.numeric()):
        rendered.add_column(Text(printable(header)), justify="right" if numeric else "left", overflow="fold")
    for row in text.to_numpy()[: _FIRST_OF_A_LONG_TABLE if long else None]:
        rendered.add_row(*(Text(printable(cell)) for cell in row))
    return rendered
