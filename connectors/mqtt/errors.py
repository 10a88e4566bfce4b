"""Say why a connection to the broker failed, and whether trying again can help."""

from __future__ import annotations

import ssl

from quarterhour.schemas.errors import QuarterhourError


class MqttSettingsError(QuarterhourError):
    """Connecting again will not help until somebody changes a setting, of the program or of the broker."""


def explain_failure(error: Exception, broker_name: str) -> QuarterhourError:
    """An error from connecting, in words for a user. `broker_name` reads like "the broker at 127.0.0.1:1883"."""
    if isinstance(error, MqttSettingsError):
        return error
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = f"the certificate of {broker_name} is not trusted ({error.verify_message})"
        return MqttSettingsError(cause, "Check 'host' and 'ca_file'.")
    if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
        cause = f"TLS with {broker_name} failed ({error.reason})"
        return MqttSettingsError(cause, "Check 'port', 'tls' and the certificates.")
    return QuarterhourError(f"cannot reach {broker_name} ({getattr(error, 'strerror', None) or error}).")
