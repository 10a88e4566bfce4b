"""`quarterhour serve`: run the explorer on loopback, until it is interrupted."""

from __future__ import annotations

import logging
import threading
from argparse import Namespace
from contextlib import suppress

from werkzeug.serving import make_server

from quarterhour.cli.commands.common import open_program_of
from quarterhour.cli.console import Console
from quarterhour.cli.explorer.app import create_app
from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.cli.main import Exit
from quarterhour.schemas.errors import QuarterhourError

LOOPBACK = "127.0.0.1"  # the explorer has no sign-in, so no other machine may reach it
HIGHEST_PORT = 65535


def serve(arguments: Namespace, console: Console) -> Exit:
    if not 0 <= arguments.port <= HIGHEST_PORT:
        raise QuarterhourError("there is no such port", f"Use 0 to {HIGHEST_PORT}.")
    store_cache = StoreCache(open_program_of(arguments, console))
    store_cache.report()  # a store that has no report is refused before the server starts
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server(LOOPBACK, arguments.port, create_app(store_cache), threaded=True)
    print(f"http://{LOOPBACK}:{server.port}/", flush=True)
    threading.Thread(target=store_cache.refresh_forever, daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.serve_forever()
    return Exit.DONE
