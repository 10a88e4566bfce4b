"""`quarterhour serve`."""

from __future__ import annotations

import logging
import threading
from argparse import Namespace
from contextlib import suppress

from werkzeug.serving import make_server

from quarterhour.cli.calling import opened
from quarterhour.cli.console import Console
from quarterhour.cli.explorer.app import web_app
from quarterhour.cli.explorer.shelf import Shelf
from quarterhour.cli.main import Exit
from quarterhour.schemas.errors import QuarterhourError


def serve(arguments: Namespace, console: Console) -> Exit:
    if not 0 <= arguments.port <= 65535:
        raise QuarterhourError("there is no such port", "Use 0 to 65535.")
    shelf = Shelf(opened(arguments, console))
    shelf.report()
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server("127.0.0.1", arguments.port, web_app(shelf), threaded=True)
    print(f"http://127.0.0.1:{server.port}/", flush=True)
    threading.Thread(target=shelf.keep_ready, daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.serve_forever()
    return Exit.DONE
