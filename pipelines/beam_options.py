"""Import Beam quietly, and choose its runner."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import Any

from quarterhour.schemas.errors import QuarterhourError

DASK_RUNNER = "apache_beam.runners.dask.dask_runner.DaskRunner"  # Beam does not know it by its short name


def import_beam() -> Any:
    """Beam warns on import about cloud packages that are not needed, and logs failures that we report ourselves."""
    logging.getLogger("apache_beam").setLevel(logging.CRITICAL)
    logging.getLogger().addFilter(lambda record: "apache_beam" not in record.pathname)
    import apache_beam

    return apache_beam


def pipeline_options(arguments: Sequence[str], threads: int) -> Any:
    """The user's options, after our defaults. Beam's own default runner would first try to download Prism."""
    import_beam()
    from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions

    runner = PipelineOptions(list(arguments)).view_as(StandardOptions).runner if arguments else None
    if "dask" not in (runner or "").lower():
        defaults = ["--runner=FnApiRunner", f"--direct_num_workers={threads}", "--direct_running_mode=in_memory"]
        return _known(PipelineOptions([*defaults, *arguments]), arguments)
    try:
        import apache_beam.runners.dask.dask_runner  # noqa: F401 (it declares the dask options)
        import distributed  # noqa: F401
    except ImportError:
        raise QuarterhourError("Dask is not installed", "Install Quarterhour with its 'dask' extra.") from None
    is_sized = any(argument.startswith(("--dask_partition_size", "--dask_npartitions")) for argument in arguments)
    ours = [*([] if is_sized else ["--dask_partition_size=1"]), f"--runner={DASK_RUNNER}"]
    return _known(PipelineOptions([*arguments, *ours]), arguments)


def _known(options: Any, arguments: Sequence[str]) -> Any:
    """Beam itself ignores an option that it does not know."""
    if arguments:
        from apache_beam.options.pipeline_options import PipelineOptions, _BeamArgumentParser

        parser = _BeamArgumentParser(conflict_handler="resolve")
        for kind in PipelineOptions.__subclasses__():
            if "_add_argparse_args" in vars(kind):
                kind._add_argparse_args(parser)
        if unknown := parser.parse_known_args(list(arguments))[1]:
            raise QuarterhourError(f"Beam has no option {unknown[0].partition('=')[0]!r}", "Check its spelling.")
    return options
