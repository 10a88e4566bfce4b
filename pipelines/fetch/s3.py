"""Read a prefix in an S3 bucket as a `RemoteFolder`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from urllib.parse import urlsplit

from pyarrow import fs

from quarterhour.pipelines.fetch.folder import Stamp, split_path
from quarterhour.pipelines.fetch.job import CHUNK_BYTES, FetchJob
from quarterhour.schemas.program.servers import read_secret

_S3_CHUNK_BYTES = 8 * CHUNK_BYTES
_NANOSECONDS_PER_SECOND = 10**9


class S3Folder:
    """The prefix that the job's URL names. The keys and the region are always given, so no metadata service is used."""

    def __init__(self, job: FetchJob) -> None:
        settings = job.settings
        folder, _ = split_path(settings.path)
        self._prefix = urlsplit(settings.url).netloc + folder  # as in "bucket/outgoing/"
        # Without this, the AWS SDK would still ask the metadata service for a default region.
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")
        self._file_system = fs.S3FileSystem(
            access_key=read_secret(settings.access_key_env),
            secret_key=read_secret(settings.secret_key_env),
            region=settings.region,
            endpoint_override=settings.endpoint,
            connect_timeout=settings.timeout_seconds,
            request_timeout=settings.timeout_seconds,
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),  # the fetch as a whole is tried again
        )

    def list_files(self) -> dict[str, Stamp]:
        entries = self._file_system.get_file_info(fs.FileSelector(self._prefix.rstrip("/")))
        return {entry.base_name: _to_stamp(entry) for entry in entries if entry.is_file}

    def stamp(self, name: str) -> Stamp:
        return _to_stamp(self._file_system.get_file_info(self._prefix + name))

    def read_chunks(self, name: str, size: int) -> Iterator[bytes]:
        with self._file_system.open_input_stream(self._prefix + name, compression=None) as file:
            while chunk := file.read(_S3_CHUNK_BYTES):
                yield chunk


def _to_stamp(info: fs.FileInfo) -> Stamp:
    return Stamp(info.size, (info.mtime_ns or 0) // _NANOSECONDS_PER_SECOND)
