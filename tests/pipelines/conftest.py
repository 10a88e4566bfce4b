import subprocess
import sys
from contextlib import ExitStack

import pytest

from quarterhour.demo.broker import free_port

# Loaded by each worker. The first to claim the file `die` is killed halfway through converting a partition.
PRELOAD = """
import os, signal
from quarterhour.pipelines.backfill.workers import convert, transforms

def write_and_die(*arguments, write=convert.write_intervals):
    write(*arguments)
    try:
        os.remove("die")
    except FileNotFoundError:
        return
    os.kill(os.getpid(), signal.SIGKILL)

convert.write_intervals = write_and_die
"""


@pytest.fixture
def cluster(project):
    """The address of a scheduler, and its two worker processes."""
    import distributed

    address, on_loopback = f"tcp://127.0.0.1:{free_port()}", ["--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *on_loopback]
            process = stack.enter_context(subprocess.Popen(command, cwd=project.folder, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", f"--host={address}")
        options = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", f"--preload={project.write('hook.py', PRELOAD)}"]
        workers = [start("worker", address, *options) for _ in range(2)]
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, workers
