"""Messages, errors and progress bars. Results go to stdout, and the rest to stderr."""

import codecs
import functools
import io
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence, Sized
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from napari_ttm.errors import InputError, InputWarning

if TYPE_CHECKING:
    from napari_ttm.io.picks.export import Export

_SHOWN_NUMBERS = 12
_SPELL_OUT = "napari_ttm.spell_out"
_SPELLINGS = {"Å": "A", "µ": "u", "°": " deg", "×": "x", "…": "...", "±": "+/-", "−": "-"}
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
    print(text.encode(encoding, _SPELL_OUT).decode(encoding), file=stream, flush=True)


def tolerate_code_pages() -> None:
    """Keep output, such as --help, from failing where Windows redirects it in a code page."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """ASCII for the signs that we use, and ? for any other that an encoding lacks."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(sign, "?") for sign in lacking), error.end


codecs.register_error(_SPELL_OUT, _spell_out)


def false_picks(count: float | None) -> str:
    """A sentence to follow a number of picks, if there is an estimate."""
    if count is None:
        return ""
    if count < 0.5:
        return " Less than one of them is expected to be false."
    return f" About {count:.0f} of them {'is' if count < 1.5 else 'are'} expected to be false."


def say_written(export: "Export", lists: Sequence[Sized], more: str = "") -> None:
    """Say where picks went, and what the numbers that stand for names mean."""
    from napari_ttm.io.picks.numbering import legend_path

    paths = list(export.files)
    where = ", ".join(map(str, paths))
    if export.is_tree and paths:
        where = f"{len(paths)} files in {paths[0].parents[2]}"
    whose = f" of {len(lists)} tomograms" if len(lists) > 1 else ""
    say(f"Wrote {sum(map(len, lists))} picks{whose} to {where}.{more}")
    if export.legend:
        shown = [
            f"{'class' if what == 'kind' else what} {number} is {name}"
            for what, number, name in export.legend[:_SHOWN_NUMBERS]
        ]
        rest = ", …" * (len(export.legend) > _SHOWN_NUMBERS)
        say(f"In it, {', '.join(shown)}{rest}; see {legend_path(paths[0]).name}.")


def explain(error: InputError) -> str:
    """The error's sentence, with the flag that bears on it."""
    flag = error.field and _FLAGS.get(error.field, "--" + error.field.replace("_", "-"))
    return f"{str(error).rstrip('.')} ({flag})." if flag else str(error)


def friendly(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command end bad input and Ctrl-C with one line and a non-zero status."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        said: set[str] = set()

        def say_once(message: object, *_: object, **__: object) -> None:
            if str(message) not in said:
                said.add(str(message))
                say(f"Warning: {message}", err=True)

        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = say_once
            try:
                command(**arguments)
            except InputError as error:
                say(f"Error: {explain(error)}", err=True)
                raise typer.Exit(1) from None
            except MemoryError:
                fix = "close other programs, or split the input"
                if "block_size" in arguments:
                    fix = "use fewer --threads or a smaller --block-size"
                say(f"Error: out of memory; {fix}.", err=True)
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
