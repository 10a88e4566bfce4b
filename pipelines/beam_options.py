"""Choose Beam's runner and options, and keep Beam from configuring the logging of the program that calls it."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from quarterhour.schemas.errors import QuarterhourError

if TYPE_CHECKING:
    from apache_beam.options.pipeline_options import PipelineOptions

DASK_RUNNER = "apache_beam.runners.dask.dask_runner.DaskRunner"  # Beam does not know it by its short name


@contextmanager
def root_logger_kept() -> Iterator[None]:
    """Import and run Beam inside this block, so that it leaves the root logger as it found it.

    Beam calls `logging.basicConfig`, which adds a handler to the root logger unless that has one. Here it has one.
    """
    placeholder = logging.NullHandler()
    logging.getLogger().addHandler(placeholder)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(placeholder)


def pipeline_options(arguments: Sequence[str], threads: int) -> PipelineOptions:
    """Beam's options, from the user's command-line `arguments` on top of Quarterhour's defaults.

    The default runner is `FnApiRunner` with so many `threads`. Beam's own default would first try to download Prism.
    """
    from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

    runner = PipelineOptions(list(arguments)).view_as(StandardOptions).runner if arguments else None
    if "dask" in (runner or "").lower():
        options = PipelineOptions([*arguments, *_dask_arguments(arguments)])
    else:
        defaults = ["--runner=FnApiRunner", f"--direct_num_workers={threads}", "--direct_running_mode=in_memory"]
        options = PipelineOptions([*defaults, *arguments])
    if arguments:
        _refuse_unknown_options(arguments)
    return options


def _dask_arguments(arguments: Sequence[str]) -> list[str]:
    """Name the runner in full, and make each element a task of its own unless the user has chosen a size."""
    try:
        import apache_beam.runners.dask.dask_runner  # noqa: F401 (importing it declares the Dask options)
        import distributed  # noqa: F401
    except ImportError:
        raise QuarterhourError("Dask is not installed", "Install Quarterhour with its 'dask' extra.") from None
    has_size = any(argument.startswith(("--dask_partition_size", "--dask_npartitions")) for argument in arguments)
    return [*([] if has_size else ["--dask_partition_size=1"]), f"--runner={DASK_RUNNER}"]


def _refuse_unknown_options(arguments: Sequence[str]) -> None:
    """Beam ignores an option that it does not know, so a typing mistake would go unnoticed."""
    from apache_beam.options.pipeline_options import PipelineOptions, _BeamArgumentParser

    parser = _BeamArgumentParser(conflict_handler="resolve")
    for options_class in PipelineOptions.__subclasses__():
        if "_add_argparse_args" in vars(options_class):
            options_class._add_argparse_args(parser)
    _, unknown = parser.parse_known_args(list(arguments))
    if unknown:
        raise QuarterhourError(f"Beam has no option {unknown[0].partition('=')[0]!r}", "Check its spelling.")
