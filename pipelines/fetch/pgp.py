"""Decrypt with GnuPG, in a keyring that lasts for one fetch."""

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
    def __init__(self, job: FetchJob) -> None:
        assert job.settings.pgp_key_file
        self._gnupg, self._passphrase = import_extra("gnupg", "pgp"), read_secret(job.settings.pgp_passphrase_env)
        if not shutil.which("gpg"):
            raise QuarterhourError("GnuPG is not installed", "Install it, so that gpg is on the PATH.")
        self._most_bytes = job.most_bytes
        try:
            self._key = job.program.path(job.settings.pgp_key_file).read_bytes()
        except OSError as error:
            raise QuarterhourError(f"'pgp_key_file' cannot be read ({error.strerror})", "Check its path.") from None

    def __enter__(self) -> Self:
        self._home = Path(tempfile.mkdtemp())
        self.scratch = self._home / "delivery"
        self._gpg = self._gnupg.GPG(gnupghome=str(self._home), options=["--disable-dirmngr"])
        if not self._gpg.import_keys(self._key).sec_imported:
            self.__exit__()
            raise QuarterhourError("'pgp_key_file' holds no private key", "Export it with gpg --export-secret-keys.")
        return self

    def __exit__(self, *_: object) -> None:
        subprocess.run(["gpgconf", "--homedir", self._home, "--kill", "gpg-agent"], check=False, capture_output=True)
        shutil.rmtree(self._home, ignore_errors=True)

    def decrypt(self, encrypted: Path, target: Path) -> None:
        """GnuPG writes what it can even of a damaged file, so only its verdict counts."""
        with encrypted.open("rb") as file:
            limit = ["--max-output", str(self._most_bytes + 1), "--skip-verify"]
            result = self._gpg.decrypt_file(file, passphrase=self._passphrase, output=str(target), extra_args=limit)
        if target.exists() and target.stat().st_size > self._most_bytes:
            raise QuarterhourError("decrypted, it is over the size limit", "Raise 'max_megabytes'.")
        if not result.ok or result.returncode:
            fix = "Check 'pgp_key_file' and 'pgp_passphrase_env', or ask for the file again."
            raise QuarterhourError(f"it cannot be decrypted ({'it is damaged' if result.ok else result.status})", fix)
