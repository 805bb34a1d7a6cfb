"""The `koopfoam` command: what lies outside the workflow."""

import os
import sys

import typer

from koopfoam.cli import data, folder
from koopfoam.messages import plain_messages

app = typer.Typer(
    help="From an OpenFOAM case to a feedback controller. Run studies with `snakemake --cores 8`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in folder.init, folder.check, folder.add_case, data.read, data.fit, data.predict:
    app.command()(command)


def main() -> None:
    try:
        with plain_messages():
            app(prog_name="koopfoam")
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
