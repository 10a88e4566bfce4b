"""Load the certificates that the program's [mqtt] section names."""

from __future__ import annotations

import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from quarterhour.connectors.mqtt.errors import MqttSettingsError
from quarterhour.schemas.program.servers import Mqtt


def tls_context(settings: Mqtt, locate: Callable[[Path], Path]) -> ssl.SSLContext:
    """A context that verifies the broker's certificate and name. `locate` resolves a path in the program file."""
    with _naming_in_errors("'ca_file'"):
        context = ssl.create_default_context(cafile=settings.ca_file and locate(settings.ca_file))
    if settings.cert_file:
        key_file = settings.key_file and locate(settings.key_file)
        with _naming_in_errors("'cert_file' and 'key_file'"):
            # Without a password, OpenSSL would ask for one at the terminal if the key is encrypted.
            context.load_cert_chain(locate(settings.cert_file), key_file, password="")
    return context


@contextmanager
def _naming_in_errors(setting_names: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"the certificate cannot be loaded ({error.strerror})"
        raise MqttSettingsError(cause, f"Check {setting_names} in [mqtt].") from None
