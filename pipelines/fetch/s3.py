"""A prefix in an S3 bucket. The keys and the region are always given, so that no metadata service is asked."""

from __future__ import annotations

import os
from collections.abc import Iterator
from urllib.parse import urlsplit

from pyarrow import fs

from quarterhour.pipelines.fetch.folder import Stamp, split_path
from quarterhour.pipelines.fetch.job import CHUNK_BYTES, FetchJob
from quarterhour.schemas.program.servers import read_secret


class S3Folder:
    def __init__(self, job: FetchJob) -> None:
        settings = job.settings
        self._folder = urlsplit(settings.url).netloc + split_path(settings.path)[0]
        os.environ.setdefault("AWS_EC2_METADATA_DISABLED", "true")  # the SDK would still ask it for a default region
        self._store = fs.S3FileSystem(
            access_key=read_secret(settings.access_key_env),
            secret_key=read_secret(settings.secret_key_env),
            region=settings.region,
            endpoint_override=settings.endpoint,
            connect_timeout=settings.timeout_seconds,
            request_timeout=settings.timeout_seconds,
            retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        )

    def listing(self) -> dict[str, Stamp]:
        found = self._store.get_file_info(fs.FileSelector(self._folder.rstrip("/")))
        return {one.base_name: _stamp(one) for one in found if one.is_file}

    def stamp(self, name: str) -> Stamp:
        return _stamp(self._store.get_file_info(self._folder + name))

    def chunks(self, name: str, size: int) -> Iterator[bytes]:
        with self._store.open_input_stream(self._folder + name, compression=None) as file:
            yield from iter(lambda: file.read(8 * CHUNK_BYTES), b"")


def _stamp(info: fs.FileInfo) -> Stamp:
    return Stamp(info.size, (info.mtime_ns or 0) // 10**9)
