"""`quarterhour serve`."""

from __future__ import annotations

import logging
import threading
from argparse import Namespace
from contextlib import suppress

from werkzeug.serving import make_server

from quarterhour.cli.commands.common import open_program_of
from quarterhour.cli.console import Console
from quarterhour.cli.explorer.app import web_app
from quarterhour.cli.explorer.store_cache import StoreCache
from quarterhour.cli.main import Exit
from quarterhour.schemas.errors import QuarterhourError


def serve(arguments: Namespace, console: Console) -> Exit:
    if not 0 <= arguments.port <= 65535:
        raise QuarterhourError("there is no such port", "Use 0 to 65535.")
    store_cache = StoreCache(open_program_of(arguments, console))
    store_cache.report()
    logging.getLogger("werkzeug").setLevel(logging.WARNING)
    server = make_server("127.0.0.1", arguments.port, web_app(store_cache), threaded=True)
    print(f"http://127.0.0.1:{server.port}/", flush=True)
    threading.Thread(target=store_cache.keep_ready, daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.serve_forever()
    return Exit.DONE
