"""Read a folder on an SFTP server as a `RemoteFolder`. The server's host key must be known beforehand."""

from __future__ import annotations

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote, urlsplit

from quarterhour.pipelines.fetch.folder import Stamp, split_path
from quarterhour.pipelines.fetch.job import CHUNK_BYTES, FetchJob
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.extras import import_extra
from quarterhour.schemas.program.servers import Fetch, read_secret

if TYPE_CHECKING:
    from paramiko import Channel, SFTPClient, SSHClient

_SSH_PORT = 22
_MOST_CONCURRENT_READS = 64  # the read requests of one download that may be unanswered at a time


@dataclass(frozen=True)
class SftpFolder:
    client: SFTPClient
    folder: str  # ends with a slash. A relative path starts from the user's home folder

    def list_files(self) -> dict[str, Stamp]:
        files = [entry for entry in self.client.listdir_attr(self.folder) if stat.S_ISREG(entry.st_mode or 0)]
        return {file.filename: Stamp(file.st_size, file.st_mtime) for file in files}

    def stamp(self, name: str) -> Stamp:
        status = self.client.stat(self.folder + name)
        return Stamp(status.st_size, status.st_mtime)

    def read_chunks(self, name: str, size: int) -> Iterator[bytes]:
        with self.client.open(self.folder + name, "rb") as file:
            file.prefetch(size, max_concurrent_requests=_MOST_CONCURRENT_READS)
            while chunk := file.read(CHUNK_BYTES):
                yield chunk


@contextmanager
def open_sftp_folder(job: FetchJob) -> Iterator[SftpFolder]:
    """Connect to the server in the job's URL, and yield the URL's folder.

    A wrong host key or a refused login raises `QuarterhourError`. Any other failure of SSH, during the block too,
    raises `ConnectionError`, so that the fetch is tried again.
    """
    paramiko = import_extra("paramiko", "sftp")
    known_hosts = _existing_file(job, "known_hosts", job.settings.known_hosts)
    key_file = _existing_file(job, "key_file", job.settings.key_file)
    folder, _ = split_path(job.settings.path)
    with paramiko.SSHClient() as client:
        try:
            client.load_system_host_keys(str(known_hosts))  # paramiko never writes to a file that is loaded this way
            channel = _open_sftp_channel(client, job.settings, key_file)
            yield SftpFolder(paramiko.SFTPClient(channel), folder.removeprefix("/~/") or "./")
        except paramiko.BadHostKeyException:
            fix = "Confirm the new one with its owner, and put it in 'known_hosts'."
            raise QuarterhourError("the server's host key has changed", fix) from None
        except paramiko.AuthenticationException:
            fix = "Check 'url', 'key_file' and 'password_env'."
            raise QuarterhourError("the server refused the user, key or password", fix) from None
        except (paramiko.SSHException, EOFError) as error:
            if "known_hosts" in str(error):  # paramiko has no class of exception for an unknown host
                fix = (
                    "Confirm it with its owner, and put it in 'known_hosts'. Off port 22, the host is written "
                    "[host]:port."
                )
                raise QuarterhourError("the server's host key is not known", fix) from None
            raise ConnectionError(str(error) or "the server hung up") from None


def _existing_file(job: FetchJob, setting_name: str, setting: Path | None) -> Path | None:
    """The full path of the file that a setting names, or None if it is not set. Raises if there is no such file."""
    if setting is None:
        return None
    path = job.program.path(setting)
    if not path.is_file():
        raise QuarterhourError(f"{setting_name!r} names no file", "Check its path.")
    return path


def _open_sftp_channel(client: SSHClient, settings: Fetch, key_file: Path | None) -> Channel:
    """Log in with only the key or the password that the settings give, and start the SFTP subsystem."""
    url = urlsplit(settings.url)
    client.connect(
        hostname=url.hostname,
        port=url.port or _SSH_PORT,
        username=unquote(url.username or ""),
        password=read_secret(settings.password_env),
        key_filename=str(key_file) if key_file else None,
        passphrase=read_secret(settings.key_passphrase_env),
        allow_agent=False,
        look_for_keys=False,
        timeout=settings.timeout_seconds,
        banner_timeout=settings.timeout_seconds,
        auth_timeout=settings.timeout_seconds,
        channel_timeout=settings.timeout_seconds,
    )
    channel = client.get_transport().open_session()
    channel.settimeout(settings.timeout_seconds)
    channel.invoke_subsystem("sftp")
    return channel
