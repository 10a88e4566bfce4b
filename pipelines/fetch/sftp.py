"""A folder on an SFTP server whose host key is known."""

from __future__ import annotations

import logging
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from quarterhour.pipelines.fetch.folder import Stamp, split_path
from quarterhour.pipelines.fetch.job import CHUNK_BYTES, FetchJob
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.extras import import_extra
from quarterhour.schemas.program.servers import read_secret


@dataclass(frozen=True)
class SftpFolder:
    client: Any
    folder: str

    def listing(self) -> dict[str, Stamp]:
        entries = self.client.listdir_attr(self.folder)
        return {one.filename: Stamp(one.st_size, one.st_mtime) for one in entries if stat.S_ISREG(one.st_mode or 0)}

    def stamp(self, name: str) -> Stamp:
        status = self.client.stat(self.folder + name)
        return Stamp(status.st_size, status.st_mtime)

    def chunks(self, name: str, size: int) -> Iterator[bytes]:
        with self.client.open(self.folder + name, "rb") as file:
            file.prefetch(size, max_concurrent_requests=64)
            yield from iter(lambda: file.read(CHUNK_BYTES), b"")


@contextmanager
def sftp_folder(job: FetchJob) -> Iterator[SftpFolder]:
    paramiko, settings, url = import_extra("paramiko", "sftp"), job.settings, urlsplit(job.settings.url)
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)  # it logs a traceback for each failure that it also raises
    known_hosts, key = (path and job.program.path(path) for path in (settings.known_hosts, settings.key_file))
    for name, path in (("known_hosts", known_hosts), ("key_file", key)):
        if path and not path.is_file():
            raise QuarterhourError(f"{name!r} names no file", "Check its path.")
    with paramiko.SSHClient() as client:
        try:
            client.load_system_host_keys(str(known_hosts))  # never written back
            client.connect(
                url.hostname,
                url.port or 22,
                unquote(url.username or ""),
                read_secret(settings.password_env),
                key_filename=key and str(key),
                passphrase=read_secret(settings.key_passphrase_env),
                allow_agent=False,
                look_for_keys=False,
                **dict.fromkeys(
                    ["timeout", "banner_timeout", "auth_timeout", "channel_timeout"], settings.timeout_seconds
                ),
            )
            channel = client.get_transport().open_session()
            channel.settimeout(settings.timeout_seconds)
            channel.invoke_subsystem("sftp")
            yield SftpFolder(paramiko.SFTPClient(channel), split_path(settings.path)[0].removeprefix("/~/") or "./")
        except paramiko.BadHostKeyException:
            raise QuarterhourError(
                "the server's host key has changed", "Confirm the new one with its owner, and put it in 'known_hosts'."
            ) from None
        except paramiko.AuthenticationException:
            raise QuarterhourError(
                "the server refused the user, key or password", "Check 'url', 'key_file' and 'password_env'."
            ) from None
        except (paramiko.SSHException, EOFError) as error:
            if "known_hosts" in str(error):
                fix = (
                    "Confirm it with its owner, and put it in 'known_hosts'. Off port 22, the host is written "
                    "[host]:port."
                )
                raise QuarterhourError("the server's host key is not known", fix) from None
            raise ConnectionError(str(error) or "the server hung up") from None
