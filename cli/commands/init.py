"""`quarterhour init`."""

from __future__ import annotations

from argparse import Namespace
from importlib.resources import files

from quarterhour.cli.console import Console
from quarterhour.cli.main import Exit
from quarterhour.schemas.errors import QuarterhourError


def init(arguments: Namespace, console: Console) -> Exit:
    folder = arguments.folder
    if (folder / "program.toml").exists():
        raise QuarterhourError(
            "there is a program here already", "Edit it, or name another folder.", folder / "program.toml"
        )
    (folder / "inbox" / "thermostats").mkdir(parents=True, exist_ok=True)
    for template in files("quarterhour.cli").joinpath("templates").iterdir():
        if not (folder / template.name).exists():
            (folder / template.name).write_bytes(template.read_bytes())
    console.info(f"Wrote {folder / 'program.toml'}, with empty tables beside it.")
    console.info(f"Edit it, put files in {folder / 'inbox' / 'thermostats'}, and run: quarterhour backfill {folder}")
    return Exit.DONE
