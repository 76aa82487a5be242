"""The `mesolib` command. Each subcommand imports what it needs, so that --help is quick."""

import argparse
import logging
import re
import signal
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mesolib import __version__
from mesolib.support import checks

_PRESETS = ("two_population", "four_population", "cortical_column")
_ROLES = ("time", "unit", "trial", "population")
_ONLY_FOR_FIT = (
    "model",
    "events",
    "covariates",
    "plain",
    "circuit_size",
    "excitatory",
    "inhibitory",
)
_EXAMPLES = {
    "run": """\
  mesolib run 00_quickstart --out out/quickstart
  mesolib run 04_map_fitting -p seed 3 --out out/seed3
  mesolib run analysis.ipynb --params large.yaml --out out/large
""",
    "inspect": """\
  mesolib inspect sorted/ --groups KSLabel --raster raster.png
  mesolib inspect spikes.csv --time-unit ms --unit channel cluster --trial condition repeat
""",
    "fit": """\
  mesolib fit sorted/ --groups KSLabel --out out/mouse
  mesolib fit nest/ --groups groups.csv --current current.csv --model two_population --out out/nest
  mesolib fit spikes.csv --time-unit ms --out out/mine
  mesolib fit spikes.csv --groups types.csv --events events.csv --inhibitory I --out out/cortex
""",
    "track": """\
  mesolib track sorted/ --groups KSLabel --window 60 --out out/drug
  mesolib track spikes.csv --model out/baseline/fit.json --free 'w[E,I]' c --window 20 --out out/w
  mesolib track day1.nwb day2.nwb day3.nwb --free w J_theta --out out/days
""",
    "sweep": """\
  mesolib sweep 00_quickstart --grid seed=1,2,3 --out out/seeds
  mesolib sweep analysis.py --grid size=100,400 seed=1,2 -p duration 5 --jobs 2 --out out/sizes
  mesolib sweep analysis.py --grid seed=1,2 --scheduler tcp://HOST:8786 --attach data --out out/far
""",
    "notebooks": "  mesolib notebooks course\n",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    words = _shield_values(sys.argv[1:] if arguments is None else arguments)
    # A batch system ends a job with SIGTERM; clear up as after Ctrl-C.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        options = _parser().parse_args(words)
        return options.action(options)
    except (ValueError, OSError) as error:
        print(f"mesolib: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        advice = " The same command takes the sweep up again." if words[:1] == ["sweep"] else ""
        print(f"mesolib: interrupted.{advice}", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)


def _run(options: argparse.Namespace) -> int:
    from mesolib.runner.run import run

    report = run(options.notebook, _parameters(options), options.out)
    print(f"Report: {report.resolve()}")
    return 0


def _inspect(options: argparse.Namespace) -> int:
    from mesolib.runner.inspection import PARAMETERS, inspect

    parameters = _fit_parameters(options)
    if not parameters.keys() <= PARAMETERS:  # those of the fit are let through, and typos are not
        from mesolib.runner.course import course_notebooks
        from mesolib.runner.files import read_notebook
        from mesolib.runner.parameters import checked

        checked(read_notebook(course_notebooks()[options.notebook]), parameters)
    print(inspect(parameters, options.raster))
    return 0


def _fit_parameters(options: argparse.Namespace, **more_flags: Any) -> dict[str, Any]:
    spikes = options.spikes if isinstance(options.spikes, list) else [options.spikes]
    files = [
        *(("SPIKES", path) for path in spikes),
        ("--current", options.current),
        ("--events", options.events),
    ]
    for name, path in files + [("--covariates", path) for path in options.covariates or ()]:
        if path is not None and not path.exists():
            raise ValueError(f"{name} is {path}, which does not exist; check the path.")
    if options.model not in (None, *_PRESETS) and not Path(options.model).is_file():
        raise ValueError(
            f"--model is {options.model}, which is neither a file nor a built-in model. "
            + checks.suggestion(options.model, _PRESETS)
        )
    flags = {
        "spikes_path": options.spikes,
        "groups": options.groups,
        "current_path": options.current,
        "model": options.model,
        "time_unit": options.time_unit,
        "sample_rate": options.sample_rate,
        "events_path": options.events,
        "covariates_path": options.covariates,
        "plain": options.plain,
        "circuit_size": options.circuit_size and _sizes(",".join(options.circuit_size)),
        "excitatory": options.excitatory,
        "inhibitory": options.inhibitory,
    }
    flags |= {role: getattr(options, role) for role in _ROLES} | more_flags
    return _parameters(options, {name: value for name, value in flags.items() if value is not None})


def _fit(options: argparse.Namespace) -> int:
    from mesolib.runner.course import course_notebooks
    from mesolib.runner.run import run

    parameters = _fit_parameters(options)
    if "fit_path" in parameters:
        raise ValueError("fit_path cannot be set: the fit is saved as fit.json in --out.")
    notebook = course_notebooks()[options.notebook]
    products = {"fit_path": "fit.json"}
    report = run(
        notebook, parameters, options.out, show_code=False, lesson=False, products=products
    )
    print(f"Report: {report.resolve()}\nFit:    {report.resolve().with_name('fit.json')}")
    return 0


def _track(options: argparse.Namespace) -> int:
    from mesolib.runner.run import run

    parameters = _fit_parameters(
        options,
        free=options.free,
        window_seconds=options.window,
        step_seconds=options.step,
        allow_for=options.allow_for,
    )
    products = {"table_path": "track.csv", "model_path": "model.json"}
    for name in products.keys() & parameters.keys():
        raise ValueError(f"{name} cannot be set: that is saved as {products[name]} in --out.")
    report = run(
        options.notebook, parameters, options.out, show_code=False, lesson=False, products=products
    )
    print(f"Report: {report.resolve()}\nTable:  {report.resolve().with_name('track.csv')}")
    return 0


def _sizes(text: str) -> list[int] | dict[str, int]:
    """Sizes typed as 400,100 or E=400,I=100, or as the list or dict that -p would take."""
    entries = [
        re.fullmatch(r"(?:(.+?)\s*[=:]\s*)?(\d+)", e.strip())
        for e in text.strip("[]{} ").split(",")
        if e.strip()
    ]
    pairs = [(entry[1], int(entry[2])) for entry in entries if entry]
    if len(pairs) < len(entries) or len({label is None for label, _ in pairs}) != 1:
        raise ValueError(
            f"--circuit-size is {text!r}; give a whole number for each population, such as "
            "400,100 or E=400,I=100."
        )
    return _once_each(pairs) if pairs[0][0] else [size for _, size in pairs]


def _sweep(options: argparse.Namespace) -> int:
    from mesolib.runner.parameters import parse_axis
    from mesolib.runner.sweep import run_sweep

    # A lost scheduler gets one message of ours, without dask's tracebacks.
    logging.getLogger("distributed.client").disabled = True
    grid = _once_each(map(parse_axis, options.grid))
    fixed = _parameters(options, grid)
    summary = run_sweep(
        options.notebook,
        grid,
        {name: value for name, value in fixed.items() if name not in grid},
        out=options.out,
        jobs=options.jobs,
        scheduler=options.scheduler,
        attach=options.attach,
    )
    print(f"{len(summary.table)} runs, of which {summary.kept} were already done.")
    print(f"Table: {options.out.resolve() / 'results.csv'}")
    print(f"Page:  {options.out.resolve() / 'index.html'}")
    if summary.failure:
        raise ValueError(summary.failure)
    return 0


def _notebooks(options: argparse.Namespace) -> int:
    from mesolib.runner.course import copy_course

    written, kept = copy_course(options.folder)
    print(f"Copied {len(written)} files to {options.folder.resolve()}")
    if kept:
        print(f"Left as they were: {', '.join(path.name for path in kept)}")
    return 0


def _parameters(options: argparse.Namespace, flags: dict[str, Any] | None = None) -> dict[str, Any]:
    """The file's parameters, overridden by those on the command line."""
    from mesolib.runner.parameters import parse_value, read_parameters

    typed = [(name, parse_value(shielded[1:])) for name, shielded in options.parameter]
    from_file = read_parameters(options.params) if options.params else {}
    return from_file | _once_each([*typed, *(flags or {}).items()])


def _once_each(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name in values:
            raise ValueError(f"The command sets {name} twice; keep one of them.")
        values[name] = value
    return values


def _shield_values(arguments: Sequence[str]) -> list[str]:
    """Put a space before each VALUE of -p, or argparse would take -1e-3 for an option."""

    def shielded(rest: Iterator[str]) -> Iterator[str]:
        for argument in rest:
            yield argument
            if argument in ("-p", "--parameter"):
                for prefix, word in zip(("", " "), rest, strict=False):
                    yield word if word.startswith("--") else prefix + word

    return list(shielded(iter(arguments)))


def _column(text: str) -> str | int:
    return int(text) if text.isdecimal() and text == str(int(text)) else text


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


class _Help(argparse.Action):
    """--help, followed by the parameters of the command's notebook if that is known by then."""

    def __call__(
        self, parser: argparse.ArgumentParser, options: argparse.Namespace, *_: Any
    ) -> None:
        parser.print_help()
        if notebook := getattr(options, "notebook", None):
            from mesolib.runner.course import find_notebook
            from mesolib.runner.files import read_notebook
            from mesolib.runner.parameters import parameters_cell

            cell = parameters_cell(read_notebook(find_notebook(notebook))) or "(none)"
            print(f"\nparameters of {Path(notebook).stem}, for -p:\n{textwrap.indent(cell, '  ')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mesolib",
        description="Fit the mesoGIF population model to spikes, and run its notebooks.",
        epilog="examples:\n"
        + "".join(text.splitlines(keepends=True)[0] for text in _EXAMPLES.values())
        + "\nmesolib COMMAND --help has more.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"mesolib {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, action: Callable[..., int], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"examples:\n{_EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            add_help=False,
        )
        sub.add_argument("-h", "--help", action=_Help, nargs=0, help="show this help")
        sub.set_defaults(action=action)
        return sub

    run = command("run", _run, "run a notebook into report.html and report.ipynb")
    inspect = command("inspect", _inspect, "say what fit would read from your file, in seconds")
    fit = command("fit", _fit, "fit your spikes, into report.html, report.ipynb and fit.json")
    track = command("track", _track, "say which parameters change, into report.html and track.csv")
    sweep = command("sweep", _sweep, "run a notebook over a grid, into results.csv and index.html")
    notebooks = command("notebooks", _notebooks, "copy the course out; nothing is overwritten")
    notebooks.add_argument("folder", metavar="DIR", type=_path, help="where the copies go")
    for sub in (run, sweep):
        sub.add_argument(
            "notebook",
            metavar="NOTEBOOK",
            help="a .ipynb or Jupytext .py file, or the name of one of mesolib's notebooks; "
            "NOTEBOOK --help lists its parameters",
        )
    for sub in (inspect, fit):
        sub.set_defaults(notebook="09_your_data", **dict.fromkeys(_ONLY_FOR_FIT))
        _add_reading_arguments(sub)
    inspect.add_argument(
        "--raster", metavar="FILE", type=_path, help="save a picture of the spikes"
    )
    _add_fit_arguments(fit, "the template")
    _add_track_arguments(track)
    _add_sweep_arguments(sweep)
    for sub in (run, inspect, fit, track, sweep):
        _add_shared_arguments(sub)
    for sub in (run, fit, track, sweep):
        sub.add_argument(
            "--out", metavar="DIR", type=_path, required=True, help="the folder for the output"
        )
    return parser


def _add_reading_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    add = parser.add_argument
    text = "a file or folder of spikes" + several * "; several are compared, in place of windows"
    add("spikes", metavar="SPIKES", type=_path, nargs="+" if several else None, help=text)
    add("--groups", metavar="G", help="each unit's population: a file, or the name of a column")
    add("--current", metavar="FILE", type=_path, help="the input current")
    add("--time-unit", metavar="U", help="the unit of the spike times, such as s or ms")
    add("--sample-rate", metavar="HZ", type=float, help="for spike times that count samples")
    for role in _ROLES:
        text = f"the column(s) with each spike's {role}, by name or by position from 0"
        add(f"--{role}", metavar="COLUMN", nargs="*", type=_column, help=text)


def _add_fit_arguments(parser: argparse.ArgumentParser, model: str) -> None:
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--events", metavar="FILE", type=_path, help="a table of events, with their conditions")
    add("--covariates", metavar="FILE", type=_path, help="series such as running speed", **several)
    add(
        "--model",
        metavar="M",
        help=f"{model}: {', '.join(_PRESETS)} or a saved model (default: generic candidates)",
    )
    add("--plain", action="store_true", default=None, help="fit only the paper's model")
    add(
        "--circuit-size",
        metavar="N",
        help="each population's neurons, recorded or not: 400,100 or E=400,I=100",
        **several,
    )
    add("--excitatory", metavar="LABEL", help="populations whose weights are positive", **several)
    add("--inhibitory", metavar="LABEL", help="populations whose weights are negative", **several)


def _add_track_arguments(parser: argparse.ArgumentParser) -> None:
    from mesolib.runner.course import course_folder

    parser.set_defaults(notebook=course_folder() / "track_report.py")
    add = parser.add_argument
    add("--free", metavar="NAME", nargs="+", action="extend", help="what to track (default: w)")
    add("--window", metavar="S", type=float, help="a window's seconds (default: an eighth of all)")
    add("--step", metavar="S", type=float, help="seconds between their starts (default: a window)")
    add(
        "--allow-for",
        metavar="NAME",
        nargs="*",
        help="other parameters that may have changed (default: input); no NAME for none",
    )
    _add_reading_arguments(parser, several=True)
    _add_fit_arguments(parser, "the model whose other parameters are held")


def _add_sweep_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--grid",
        metavar="NAME=V1,V2",
        nargs="+",
        action="extend",
        required=True,
        help="the values of a parameter; every combination is run",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", metavar="N", type=int, help="runs at a time (default: one a core)")
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on this dask scheduler's workers"
    )
    add(
        "--attach",
        metavar="PATH",
        type=_path,
        action="append",
        default=[],
        help="a file or folder that the notebook reads: workers get a copy, and a change in it "
        "repeats the runs",
    )


def _add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-p",
        "--parameter",
        metavar=("NAME", "VALUE"),
        nargs=2,
        action="append",
        default=[],
        help="set a parameter to a number, True, False, None, [a, list] or text",
    )
    add(
        "--params", metavar="FILE", type=_path, help="parameters in YAML or JSON; -p overrides them"
    )
