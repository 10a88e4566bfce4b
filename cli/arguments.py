"""The commands and their arguments. Nothing heavy is imported, so that `--help` answers at once."""

from __future__ import annotations

import math
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from datetime import date
from functools import cache
from pathlib import Path

from quarterhour.schemas.vocabulary import DeviceType

_EXIT_STATUS = (
    "Exit status: 0 done; 1 could not run; 2 wrong arguments; 3 done, with an error finding or rows left out."
)


def parse_arguments(arguments: list[str]) -> Namespace:
    """Parse a command line, or exit with status 2. A backfill's arguments after "--" are kept for Beam, as `beam`."""
    parser, beam = build_parser(), []
    if arguments[:1] == ["backfill"] and "--" in arguments:
        separator = arguments.index("--")
        arguments, beam = arguments[:separator], arguments[separator + 1 :]
    options = parser.parse_args(arguments, Namespace(beam=beam))
    if getattr(options, "first_day", None) and options.last_day and options.first_day > options.last_day:
        parser.error("--from is after --to")
    return options


@cache
def build_parser() -> ArgumentParser:
    """Declare every command. Each is run by the function of its name in one module of `commands/`."""
    parser = ArgumentParser(
        prog="quarterhour",
        description="Demand-response device telemetry in, checked 15-minute kW out. To see it work: quarterhour demo",
        epilog=_EXIT_STATUS,
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, takes_program: bool = True) -> ArgumentParser:
        sub = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=_EXIT_STATUS
        )
        sub.set_defaults(module=module, command=name)
        if takes_program:
            sub.add_argument("program", type=Path, metavar="PROGRAM", help="the program.toml, or its folder")
        return sub

    demo = command("demo", "demo", "write a simulated program, backfill it, and print the report's path", False)
    demo.add_argument("folder", nargs="?", type=Path, metavar="DIR", help="default: quarterhour-demo")
    demo.add_argument("--live", action="store_true", help="stream simulated devices through a broker on this machine")
    command("init", "init", "start a program: a commented program.toml and templates", False).add_argument(
        "folder", type=Path, metavar="DIR"
    )

    backfill = command("backfill", "backfill", "turn new and changed inputs into checked intervals and a report")
    backfill.usage = (
        "quarterhour backfill PROGRAM [--from DATE] [--to DATE] [--full] [--offline] [--send] [-- BEAM OPTIONS]"
    )
    _add_day_range(backfill)
    backfill.add_argument("--full", action="store_true", help="read and compute everything again")
    backfill.add_argument("--offline", action="store_true", help="fetch nothing")
    backfill.add_argument("--send", action="store_true", help="mail the report, or the failure")
    erase = command("erase", "backfill", "erase a device's data, or old days, from the archive, journal and store")
    erase.add_argument("--device", action="append", default=[], metavar="ID", help="can be given several times")
    erase.add_argument("--before", type=_parse_day, metavar="DATE", help="the first local day to keep")

    command("stream", "stream", "turn MQTT messages into checked intervals, until SIGTERM")

    export = command("export", "export", "print the intervals as CSV, sorted by device and time")
    dataset = export.add_mutually_exclusive_group()
    dataset.add_argument("--held", action="store_true", help="those that the gate holds back")
    dataset.add_argument("--rejected", action="store_true", help="the rows that could not be read")
    _add_day_range(export)
    export.add_argument("--device", action="append", metavar="ID", help="only this one; can be given several times")
    export.add_argument("--manufacturer", metavar="NAME", help="only its devices")
    total_columns = [
        "device_id",
        "manufacturer",
        "device_type",
        "source",
        "account_id",
        "dispatch_group",
        "rating_source",
        "method",
    ]
    export.add_argument(
        "--by",
        choices=total_columns,
        metavar="COLUMN",
        help=f"totals for each of: {', '.join(total_columns)}",
    )
    export.add_argument("--every", choices=["hour", "day"], help="totals for each hour, or local day")
    _add_output_file(export)

    explain = command("explain", "export", "show one interval's records, arithmetic and verdict, or why there is none")
    explain.add_argument("device", metavar="DEVICE")
    explain.add_argument("time", metavar="TIME", help="such as '2021-08-12 14:00', local unless it has an offset")
    serve = command("serve", "serve", "explore the store in a browser, read-only and on loopback")
    serve.add_argument("--port", type=int, default=8015, metavar="N", help="default: 8015. 0 takes a free one")

    report = command("report", "report", "render the report again")
    report.add_argument("--send", action="store_true", help="mail it")
    report.add_argument("--for", dest="manufacturer", metavar="MANUFACTURER", help="a page and a workbook to forward")
    report.add_argument("-o", "--output", type=Path, metavar="DIR", help="write it here, and leave latest.* as it is")
    report.add_argument("--anonymize", action="store_true", help="call the manufacturers OEM A, OEM B and so on")

    suites = command("suites", "suites", "write the gate as a Great Expectations project that runs by itself")
    suites.add_argument("-o", "--output", type=Path, metavar="DIR", required=True, help="a new or an empty folder")
    _add_day_range(suites)

    convert = command("convert", "files", "print the intervals of some files, with no program file", False)
    _add_file_options(convert)
    _add_output_file(convert)
    check = command("check", "files", "vet a manufacturer's sample against the minimum standards", False)
    _add_file_options(check)
    check.add_argument("--events", type=Path, metavar="FILE", help="the events, to tell event days from others")

    _add_impacts_options(command("impacts", "impacts", "print each event's baseline and load shed"))
    accuracy = command("accuracy", "impacts", "print each baseline method's bias and error on placebo events")
    accuracy.add_argument("--by", choices=["device"], help="for each site, to see which are predictable")
    forecast = command("forecast", "impacts", "print what the enrolled devices would shed in each scenario")
    forecast.add_argument("--method", metavar="M", help="the baseline of past events, as for impacts")
    command("calibrate", "impacts", "estimate the thermostats' connected load from meter data")
    return parser


def _add_day_range(parser: ArgumentParser) -> None:
    parser.add_argument("--from", dest="first_day", type=_parse_day, metavar="DATE", help="the first local day")
    parser.add_argument("--to", dest="last_day", type=_parse_day, metavar="DATE", help="the last local day, inclusive")


def _add_output_file(parser: ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", type=_parse_output_path, metavar="FILE", help="write a .csv, .parquet or .xlsx file"
    )


def _add_file_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE")
    add("--timezone", metavar="ZONE", help="of times without an offset, such as America/New_York")
    add("--connector", metavar="NAME", help="the format; by default it is told from the content")
    add("--load-kw", type=_parse_positive_number, metavar="KW", help="what a device draws while running")
    add(
        "--column",
        action="append",
        default=[],
        type=_parse_column_mapping,
        metavar="OURS=THEIRS",
        help="the file's name for a column",
    )
    add(
        "--value",
        action="append",
        default=[],
        type=_parse_value_mapping,
        metavar="COLUMN:THEIRS=OURS",
        help="as in power:PWR_1=on",
    )
    add("--date-order", choices=["mdy", "dmy"], help="for dates such as 7/8/2021")
    add("--interval-minutes", type=_parse_positive_number, metavar="N", help="the length of a row")
    add("--timestamp-marks", choices=["start", "end"], help="which end of its row a time is")
    add("--absent", choices=["missing", "zero"], help="what an interval with no energy row is")
    add("--rule", choices=["auto", "reported_action", "ambient_vs_setpoint", "power_on"], help="for state changes")
    add("--device-type", choices=list(map(str, DeviceType)))
    add("--device-id", metavar="ID", help="for files of one device that do not name it")
    add("--date", type=_parse_day, metavar="DATE", help="for files of one day that do not name it")
    add("--manufacturer", metavar="NAME")
    add("--enrollment", type=Path, metavar="FILE", help="an enrollment, for each device's rating")
    add("--models", type=Path, metavar="FILE", help="a model catalogue")
    add("--weather", metavar="FILE", help="a station's observations; or a folder or a pattern of them")
    add("--temperature-curve", choices=["central_ac", "room_ac"], help="let the draw follow the outdoor temperature")
    add(
        "--rated-at-f",
        type=_parse_positive_number,
        metavar="F",
        help="the outdoor temperature of the rating, if not 95",
    )


def _add_impacts_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    names = "unadjusted, connected-solutions, elrp, dynamic, regression, weather-match, synthetic-control, top-down"
    add("--method", metavar="M", help=f"iso-ne (default), {names}, or your own")
    add("--rollup", choices=["month", "season"], help="sum the events up")
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--by", choices=["manufacturer", "dispatch_group", "device"], help="split the rows further")
    shape.add_argument("--payments", action="store_true", help="print payments: connected-solutions (default) or elrp")
    add("--html", type=Path, metavar="FILE", help="plot each event")
    add("--audit", type=_parse_output_path, metavar="FILE", help="list each device's baseline days and adjustment")


class _PrintVersion(Action):
    """Looks the version up only when it is asked for, because the lookup is slow."""

    def __call__(self, parser: ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"quarterhour {version('quarterhour')}")
        parser.exit()


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a date. Write it as 2021-08-12") from None


def _parse_positive_number(text: str) -> float:
    try:
        if 0 < (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number above zero")


def _parse_output_path(text: str) -> Path:
    if (path := Path(text)).suffix.lower() not in (".csv", ".parquet", ".xlsx"):
        raise ArgumentTypeError(f"{text!r} does not end in .csv, .parquet or .xlsx")
    if not path.parent.is_dir():
        raise ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    return path


def _parse_column_mapping(text: str) -> tuple[str, str]:
    """Split "device_id=Serial" into Quarterhour's name for a column and the file's header."""
    ours, _, theirs = text.partition("=")
    if not ours or not theirs:
        raise ArgumentTypeError(f"write {text!r} as in device_id=Serial")
    return ours, theirs


def _parse_value_mapping(text: str) -> tuple[str, str, str]:
    """Split "power:PWR_1=on" into a column, the file's word and Quarterhour's word."""
    column, _, rest = text.partition(":")
    theirs, _, ours = rest.rpartition("=")
    if not (column and theirs and ours):
        raise ArgumentTypeError(f"write {text!r} as in power:PWR_1=on")
    return column, theirs, ours
