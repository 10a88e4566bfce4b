"""Decrypt fetched files with GnuPG."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from quarterhour.pipelines.fetch.job import FetchJob
from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.extras import import_extra
from quarterhour.schemas.program.servers import read_secret


class Keyring:
    """A temporary GnuPG home folder with the job's private key. It exists only inside a `with` block."""

    def __init__(self, job: FetchJob) -> None:
        assert job.settings.pgp_key_file
        self._gnupg = import_extra("gnupg", "pgp")
        self._passphrase = read_secret(job.settings.pgp_passphrase_env)
        if not shutil.which("gpg"):
            raise QuarterhourError("GnuPG is not installed", "Install it, so that gpg is on the PATH.")
        self._most_bytes = job.most_bytes
        try:
            self._private_key = job.program.path(job.settings.pgp_key_file).read_bytes()
        except OSError as error:
            raise QuarterhourError(f"'pgp_key_file' cannot be read ({error.strerror})", "Check its path.") from None

    def __enter__(self) -> Self:
        self._home = Path(tempfile.mkdtemp())
        # Without dirmngr, GnuPG never contacts a key server.
        self._gpg = self._gnupg.GPG(gnupghome=str(self._home), options=["--disable-dirmngr"])
        if not self._gpg.import_keys(self._private_key).sec_imported:
            self._delete_home()
            raise QuarterhourError("'pgp_key_file' holds no private key", "Export it with gpg --export-secret-keys.")
        return self

    def __exit__(self, *_: object) -> None:
        self._delete_home()

    @property
    def download_path(self) -> Path:
        """A private path, outside the inbox, to download an encrypted file to."""
        return self._home / "delivery"

    def decrypt(self, encrypted: Path, target: Path) -> None:
        """Decrypt a file to `target`, without verifying its signature. Raises `QuarterhourError` if that fails.

        GnuPG writes as much as it can even of a damaged file, so the caller must discard `target` after an error.
        """
        # `--max-output` stops a small, highly compressed file from filling the disk.
        options = ["--max-output", str(self._most_bytes + 1), "--skip-verify"]
        with encrypted.open("rb") as file:
            result = self._gpg.decrypt_file(file, passphrase=self._passphrase, output=str(target), extra_args=options)
        if target.exists() and target.stat().st_size > self._most_bytes:
            raise QuarterhourError("decrypted, it is over the size limit", "Raise 'max_megabytes'.")
        if not result.ok or result.returncode:
            reason = "it is damaged" if result.ok else result.status
            fix = "Check 'pgp_key_file' and 'pgp_passphrase_env', or ask for the file again."
            raise QuarterhourError(f"it cannot be decrypted ({reason})", fix)

    def _delete_home(self) -> None:
        """Stop the agent that GnuPG started for the home folder, and delete the folder with the key in it."""
        subprocess.run(["gpgconf", "--homedir", self._home, "--kill", "gpg-agent"], check=False, capture_output=True)
        shutil.rmtree(self._home, ignore_errors=True)
