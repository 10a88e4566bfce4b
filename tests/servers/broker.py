"""A real MQTT broker and a stream process, on loopback. The benchmarks use them too."""

import getpass
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

import psutil

from quarterhour.demo.broker import embedded_broker, free_port
from tests.helpers import COMMAND, eventually, section

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Broker:
    """Mosquitto if it is installed, and else the embedded broker, which ignores `settings` and `persistence`."""

    def __init__(self, folder, settings="allow_anonymous true", persistence=True):
        self.port, self._running, self._file = free_port(), ExitStack(), folder / "mosquitto.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\npersistence {str(persistence).lower()}\npersistence_location {folder}/\n"
            "max_queued_messages 0\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def __enter__(self):
        if MOSQUITTO:
            process = subprocess.Popen([MOSQUITTO, "-c", self._file], stderr=subprocess.DEVNULL)
            self._process = self._running.enter_context(process)
            self._running.callback(process.terminate)
        else:
            self._running.enter_context(embedded_broker(self.port))
        eventually(self._is_listening, pause=0.005)
        return self

    def __exit__(self, *_):
        self._running.close()

    def reload(self):
        """Have Mosquitto read its settings and access rules again."""
        self._process.send_signal(signal.SIGHUP)

    def restart(self):
        self.__exit__()
        self.__enter__()

    def section(self, **settings):
        """The [mqtt] section of a program that uses this broker."""
        return section("mqtt", **{"port": self.port, "lateness_seconds": 0} | settings)

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@contextmanager
def stream_process(project, until="Ready"):
    """Start `quarterhour stream`, yield its process once it has logged `until`, and kill it when the block ends."""
    log = project.folder / f"stream-{time.monotonic_ns()}.log"
    with log.open("w") as file, subprocess.Popen([*COMMAND, "stream", project.file], stderr=file) as process:
        try:
            eventually(lambda: until in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            (broker_process,) = psutil.Process(process.pid).children()
            yield process
        finally:
            process.kill()
    eventually(lambda: _has_ended(broker_process))


def _has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
