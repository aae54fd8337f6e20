"""Messages, errors and progress bars. Results go to stdout, and the rest to stderr."""

import functools
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

from napari_ttm.errors import InputError, InputWarning

_FLAGS = {
    "tomogram_shape": "--tomogram",
    "output": "",
    "tomogram": "",
    "template": "",
    "picks": "",
}


def say(message: object, err: bool = False) -> None:
    """Print as plain text, whatever a file's name holds."""
    stream = sys.stderr if err else sys.stdout
    text = "".join(c if c.isprintable() else "?" for c in str(message))
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def explain(error: InputError) -> str:
    """The error's sentence, with the flag that bears on it."""
    flag = error.field and _FLAGS.get(error.field, "--" + error.field.replace("_", "-"))
    return f"{str(error).rstrip('.')} ({flag})." if flag else str(error)


def friendly(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end bad input and Ctrl-C with one line and a non-zero status."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = lambda message, *_, **__: say(
                f"Warning: {message}", err=True
            )
            try:
                command(**arguments)
            except InputError as error:
                say(f"Error: {explain(error)}", err=True)
                raise typer.Exit(1) from None
            except MemoryError:
                say(
                    "Error: out of memory; use fewer --threads or a smaller --block-size.",
                    err=True,
                )
                raise typer.Exit(1) from None
            except KeyboardInterrupt:
                say("Interrupted.", err=True)
                raise typer.Exit(130) from None

    return run


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield `show(stage, fraction)`. The bar is drawn on terminals alone."""
    if not sys.stderr.isatty():
        yield lambda stage, fraction: None
        return
    from rich import console, progress

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=600,
    ) as bar:
        task = bar.add_task("", total=1)
        yield lambda stage, fraction: bar.update(task, description=stage, completed=fraction)
