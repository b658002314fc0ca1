"""The ``tsgctrl`` command: its arguments, its help, and how it ends."""

import importlib
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from . import __version__
from .common.errors import TsgError, TsgWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Study = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file, as `tsgctrl new` writes it.")]
Model = Annotated[Path, typer.Argument(metavar="MODEL", help="A model or study file, or a TsgFEM .mat.")]
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for the results.")]
Target = Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="The file to write.")]
Record = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="An accelerogram, in place of the study's first ground motion."),
]
Units = Annotated[str | None, typer.Option(help="The record's units, such as g or cm/s2, if it states none.")]
Step = Annotated[float | None, typer.Option("--dt", help="The record's time step in s, if it states none.")]
Channel = Annotated[
    str | None, typer.Option(help="Which of the record's channels: its name, or its number from 1.")
]
Order = Annotated[int | None, typer.Option(min=1, help="Reduce the linear model to this many states first.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON, for scripts.")]

# Exit statuses. Shells report a command that Ctrl-C ended as 128 plus the number of SIGINT.
_BAD_INPUT, _INTERRUPTED = 2, 130


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tsgctrl {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Take a tensegrity structure to a verified controller.

    \b
    To begin:
      tsgctrl new tower.toml            write a commented study
      tsgctrl verify tower.toml -o out  design, simulate and judge it; then open out/report.html

    Exit status: 0 if all is well, 1 if a requirement fails or is undecided, 2 for bad input.
    """


@app.command()
def new(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it, such as tower.toml.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: Json = False,
) -> None:
    """Write a commented study to start from.

    It holds a tower with an LQR on its strings, and `verify` runs it as it is.
    """
    _run("starter", "new", as_json, file, force)


@app.command()
def verify(
    study: Study,
    record: Record = None,
    output: Folder = Path("out"),
    units: Units = None,
    dt: Step = None,
    channel: Channel = None,
    as_json: Json = False,
) -> None:
    """Design the controller and judge it on the nonlinear plant.

    Runs open and closed loop, linear and nonlinear, checks the requirements and margins, and finds how far the
    excitation can grow before a string goes slack, an actuator saturates or a member fails. Writes
    DIR/report.html and DIR/results.json. Exits with 0 for PASS, 1 for FAIL or UNDECIDED, and 2 for bad input.

    \b
    Example:
      tsgctrl verify tower.toml --record elcentro.AT2 -o out
    """
    _run("studies", "verify", as_json, study, record, {"units": units, "dt": dt, "channel": channel}, output)


@app.command()
def modes(
    model: Model,
    count: Annotated[
        int | None, typer.Option("-n", "--count", min=1, help="How many; up to 20 by default.")
    ] = None,
    output: Folder = Path("out"),
    as_json: Json = False,
) -> None:
    """Find natural frequencies, effective masses and mode shapes.

    Writes DIR/modes.html, with a 3-D view that plays each mode.

    \b
    Example:
      tsgctrl modes tower.toml -n 6
    """
    _run("models", "modes", as_json, model, count, output)


@app.command()
def bode(study: Study, order: Order = None, output: Folder = Path("out"), as_json: Json = False) -> None:
    """Plot the frequency response, and controllability by mode.

    Uses the signals of the study's [plant] table, and writes DIR/bode.html. A model of more than 2,000 states
    is reduced to 100, unless --order says otherwise.

    \b
    Example:
      tsgctrl bode tower.toml
    """
    _run("models", "bode", as_json, study, order, output)


@app.command()
def simulate(
    study: Study,
    record: Record = None,
    output: Target = None,
    linear: Annotated[bool, typer.Option("--linear", help="Run the linear model.")] = False,
    open_loop: Annotated[bool, typer.Option("--open-loop", help="Leave the controller out.")] = False,
    units: Units = None,
    dt: Step = None,
    channel: Channel = None,
    as_json: Json = False,
) -> None:
    """Run the study once, and print its peaks and events.

    FILE's ending chooses what is written: .csv for the signals, .npz for everything, .pvd for ParaView, or .html
    for a report.

    \b
    Example:
      tsgctrl simulate tower.toml --open-loop -o run.csv
    """
    reading = {"units": units, "dt": dt, "channel": channel}
    _run("studies", "simulate", as_json, study, record, reading, output, linear, not open_loop)


@app.command()
def campaign(
    study: Study,
    output: Folder = Path("out"),
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many of this machine's cores; all by default.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run many records and intensities, with scatter.

    Reads the study's [campaign] table, and writes DIR/runs.csv, DIR/summary.json and DIR/campaign.html. If it is
    stopped, the same command resumes it. Exits with 1 if any run fails a requirement.

    \b
    Example:
      tsgctrl campaign tower.toml -o out
    """
    _run("studies", "campaign", as_json, study, output, workers, scheduler)


@app.command()
def record(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="PEER, CSMIP, SMC, K-NET, ESM, text or CSV.")],
    output: Target = None,
    units: Units = None,
    dt: Step = None,
    channel: Channel = None,
    scale: Annotated[float | None, typer.Option(help="Multiply it by this.")] = None,
    peak: Annotated[float | None, typer.Option(help="Scale it to this peak, in m/s2.")] = None,
    as_json: Json = False,
) -> None:
    """Read an accelerogram, and print its measures and spectrum.

    With -o it is also written as CSV in SI units.

    \b
    Example:
      tsgctrl record quake.dat --units cm/s2 --dt 0.02 -o quake.csv
    """
    _run(
        "records",
        "record",
        as_json,
        file,
        {"units": units, "dt": dt, "channel": channel},
        scale,
        peak,
        output,
    )


@app.command()
def export(
    model: Model,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    order: Order = None,
    controller: Annotated[
        bool, typer.Option("--controller", help="Write the study's controller instead.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Write the structure or its linear model for another program.

    \b
    FILE's ending chooses the format:
      .mat, .mtx     the linear model of a study's [plant], for MATLAB or as Matrix Market
      .py, .apdl     the structure, for OpenSeesPy or ANSYS
      .vtu, .pvd     the structure or its modes, for ParaView
      .toml, .json   the structure as a model file

    \b
    Example:
      tsgctrl export tower.toml tower.mat
    """
    _run("models", "export", as_json, model, file, order, controller)


def _run(module: str, command: str, as_json: bool, *arguments: Any) -> None:
    """Load a command and run it. A failure is a message and an exit status, with no traceback."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", TsgWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            outcome = getattr(importlib.import_module(f".commands.{module}", __package__), command)(
                *arguments
            )
    except KeyboardInterrupt:
        _fail("Stopped.", _INTERRUPTED, command, as_json)
    except TsgError as error:
        _fail(str(error), _BAD_INPUT, command, as_json)
    except Exception as error:
        if os.environ.get("TSGCTRL_TRACEBACK"):
            raise
        advice = (
            "Check the input for a value of the wrong kind. TSGCTRL_TRACEBACK=1 shows where this happened."
        )
        _fail(f"Unexpected {type(error).__name__}: {error}. {advice}", _BAD_INPUT, command, as_json)
    if as_json:
        _print_json(command, outcome.content | {"files": [str(path) for path in outcome.files]})
    else:
        written = f"Wrote {', '.join(map(str, outcome.files))}" if outcome.files else ""
        print("\n\n".join(part for part in (outcome.text, written) if part))
    raise typer.Exit(0 if outcome.passed else 1)


def _print_json(kind: str, content: dict[str, Any]) -> None:
    from .files.results import as_json

    print(as_json(kind, content), end="")


def _fail(message: str, status: int, command: str, as_json: bool) -> None:
    print(f"Error: {message}" if status == _BAD_INPUT else message, file=sys.stderr)
    if as_json:
        _print_json(command, {"failure": message})
    raise typer.Exit(status)


def main() -> None:
    """Run the command line."""
    for stream in (sys.stdout, sys.stderr):  # A console in a narrow code page must not stop at m/s².
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    app(prog_name="tsgctrl")
