"""The command line, one module a command. Commands import late, so --help is instant."""

import atexit
import gc
from typing import Annotated

import typer

from napari_ttm import __version__
from napari_ttm.cli import average, batch, convert, demo, evaluate, match, refine, template
from napari_ttm.cli.console import friendly, tolerate_code_pages

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    match.match,
    batch.batch,
    demo.demo,
    template.template,
    convert.convert,
    evaluate.evaluate,
    refine.refine,
    average.average,
):
    app.command()(friendly(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"napari-ttm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find macromolecules in cryo-electron tomograms by tensorial template matching."""


def main() -> None:
    """Run the command in `sys.argv`."""
    # Collecting while SciPy and Numba load, and again at exit, costs half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    tolerate_code_pages()
    app(prog_name="napari-ttm")
