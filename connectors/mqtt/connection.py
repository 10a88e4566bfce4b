"""An MQTT connection on a persistent session, driven by one thread. This is the only module that imports paho.

It speaks MQTT 5, which lets it ask for many messages in flight, and falls back to 3.1.1.
"""

from __future__ import annotations

import logging
import os
import re
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from quarterhour.schemas.errors import QuarterhourError
from quarterhour.schemas.program.servers import Mqtt

log = logging.getLogger("quarterhour.stream")

MAX_IN_FLIGHT = 10_000
OUT_IN_FLIGHT = 20
FILTERS_A_PACKET = 8  # AWS IoT Core takes no more
LARGEST_PACKET = 1 << 28
SESSION_SECONDS = 30 * 86_400
LONGEST_BACK_OFF = 30
HANDSHAKE_SECONDS = 10
PROBE_SECONDS = 2  # some brokers that lack MQTT 5 neither refuse it nor answer
_BAD_CREDENTIALS = ("Bad user name or password", "Not authorized")


class Packet(NamedTuple):
    topic: str
    payload: bytes
    packet: int
    qos: int
    is_duplicate: bool
    is_retained: bool


class Refused(QuarterhourError):
    """Trying again will not help until somebody changes a setting."""


def topic_pattern(topic_filter: str) -> re.Pattern[str]:
    levels = re.sub(r"^\$(share/[^/]+|queue)/", "", topic_filter).split("/")
    pattern = "/".join({"+": "[^/]*", "#": ".*"}.get(level, re.escape(level)) for level in levels)
    return re.compile(pattern.removesuffix("/.*") + "(/.*)?" if pattern.endswith("/.*") else pattern, re.DOTALL)


class _Client(paho.Client):
    """paho asks the system three times for each packet. This reads ahead; without the hook, it would only be slower."""

    _ahead, _used = b"", 0

    @property
    def has_read_ahead(self) -> bool:
        line: Any = self.socket()
        return self._used < len(self._ahead) or bool(hasattr(line, "pending") and line.pending())

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._used >= len(self._ahead):
            self._ahead, self._used = super()._sock_recv(max(bufsize, 1 << 16)), 0
        self._used += bufsize
        return self._ahead[self._used - bufsize : self._used]


class Connection:
    def __init__(
        self,
        settings: Mqtt,
        client_id: str,
        topics: Sequence[str],
        locate: Callable[[Path], Path],
        had_session: bool = False,
    ) -> None:
        self._settings, self._client_id, self._topics = settings, client_id, list(dict.fromkeys(topics))
        ports = (80, 443) if settings.transport == "websockets" else (1883, 8883)
        self._address, self._had_session = (settings.host, settings.port or ports[settings.tls]), had_session
        self._where = f"the broker at {self._address[0]}:{self._address[1]}"
        self._tls = _tls_context(settings, locate) if settings.tls else None
        if settings.password_env and settings.password_env not in os.environ:
            raise Refused(f"the variable {settings.password_env} is not set", "Put the broker's password in it.")
        self._deliveries: list[Packet] = []
        self._confirmed: list[tuple[int, bool]] = []
        self._subscribing: dict[int, list[str]] = {}  # by packet id
        self.most_in_flight, self.largest_packet = OUT_IN_FLIGHT, LARGEST_PACKET  # as the broker allows
        self._refusal: Refused | None = None
        self._is_subscribed = self._has_connected = False
        self._failures, self._next_attempt, self._socket_error = 0, 0.0, ""
        self._client = self._new_client(paho.MQTTv5)
        self.connected_since: float | None = None

    def receive(self, wait: float, most: int = MAX_IN_FLIGHT // 2) -> list[Packet]:
        """Whatever has come, waiting a moment for the first. Connects, with back-off, whenever it has to."""
        if self._client.socket() is None:
            if self.connected_since is not None:
                log.warning("Lost %s. Reconnecting", self._where)
                self.connected_since = None
            if time.monotonic() < self._next_attempt:
                time.sleep(wait)
            else:
                self._connect()
        else:
            self._pump(wait, most)
        deliveries, self._deliveries = self._deliveries, []
        return deliveries

    def acknowledge(self, deliveries: Sequence[Packet]) -> None:
        """Call it before the next `receive`: a packet id means nothing on a later connection."""
        with _corked(self._client.socket()):
            for delivery in deliveries:
                if self._client.socket() is not None:
                    self._client.ack(delivery.packet, delivery.qos)

    def publish(self, topic: str, payload: bytes) -> int:
        """At QoS 1. Returns the packet id, which `confirmed` gives back. It is void on a later connection."""
        return self._client.publish(topic, payload, qos=1).mid

    def confirmed(self) -> list[tuple[int, bool]]:
        """Packet ids, each with whether the broker took the message."""
        packets, self._confirmed = self._confirmed, []
        return packets

    def close(self) -> None:
        self._client.disconnect()
        self.connected_since = None

    def _pump(self, wait: float, most: int) -> None:
        client = self._client
        line: Any = client.socket()
        select.select([line], [line] if client.want_write() else [], [], 0 if client.has_read_ahead else wait)
        while client.socket() is not None and len(self._deliveries) < most:
            before = len(self._deliveries) + len(self._confirmed)
            client.loop_read()
            if len(self._deliveries) + len(self._confirmed) == before:
                break
        if client.socket() is not None:
            client.loop_write()
            client.loop_misc()

    def _connect(self) -> None:
        self._refusal, self._is_subscribed, self._socket_error = None, False, ""
        try:
            self._shake_hands()
        except (OSError, ValueError, Refused) as error:
            problem = self._explain(error)
            if isinstance(problem, Refused) and not self._has_connected:
                raise problem from None
            delay = min(LONGEST_BACK_OFF, 0.25 * 2 ** min(self._failures, 10))
            self._failures, self._next_attempt = self._failures + 1, time.monotonic() + delay
            log.warning("%s Trying again in %g s", str(problem)[0].upper() + str(problem)[1:], delay)
            return
        self._failures, self._next_attempt = 0, time.monotonic() + 1
        self._has_connected, self.connected_since = True, time.monotonic()
        log.info("Connected to %s, and subscribed to %s", self._where, ", ".join(self._topics))

    def _shake_hands(self, may_fall_back: bool = True) -> None:
        # A used client would send its unconfirmed messages again, whatever the broker's limits now are.
        self._client, self._confirmed = self._new_client(self._client.protocol), []
        client, options = self._client, dict[str, Any]()
        if client.protocol == paho.MQTTv5:
            properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval, properties.ReceiveMaximum = SESSION_SECONDS, MAX_IN_FLIGHT
            options = {"clean_start": False, "properties": properties}
        client.on_log = self._on_log  # the only place where paho tells why a socket failed
        client.connect(*self._address, **options)
        began, is_probe = time.monotonic(), may_fall_back and not self._has_connected and client.protocol == paho.MQTTv5
        while client.socket() is not None and not (self._is_subscribed or self._refusal):
            patience = PROBE_SECONDS if is_probe and not client.is_connected() else HANDSHAKE_SECONDS
            if time.monotonic() - began > patience:
                break
            self._pump(0.1, 2 * MAX_IN_FLIGHT + len(self._deliveries))
        client.on_log = None
        if self._is_subscribed:
            return None
        was_dropped = client.socket() is None
        client.disconnect()
        if self._refusal:
            raise self._refusal
        # In TLS 1.3 a client's certificate is refused after the handshake, and a reset can overtake the alert.
        is_dropped_again = self._tls and was_dropped and not may_fall_back
        if is_dropped_again or re.search("alert|certificate", self._socket_error, re.IGNORECASE):
            sign = self._socket_error or "it hung up after the TLS handshake"
            raise Refused(f"{self._where} refused our certificate ({sign})", "Check 'cert_file' and 'key_file'.")
        if not self._has_connected:
            self._client = self._new_client(paho.MQTTv311 if client.protocol == paho.MQTTv5 else paho.MQTTv5)
            if may_fall_back:
                return self._shake_hands(may_fall_back=False)
        raise ConnectionError("it did not accept the session; it may want TLS")

    def _explain(self, error: Exception) -> QuarterhourError:
        if isinstance(error, Refused):
            return error
        if isinstance(error, ssl.SSLCertVerificationError):
            return Refused(
                f"the certificate of {self._where} is not trusted ({error.verify_message})",
                "Check 'host' and 'ca_file'.",
            )
        if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
            return Refused(
                f"TLS with {self._where} failed ({error.reason})", "Check 'port', 'tls' and the certificates."
            )
        return QuarterhourError(f"cannot reach {self._where} ({getattr(error, 'strerror', None) or error}).")

    def _new_client(self, protocol: Any) -> _Client:
        clean_session = None if protocol == paho.MQTTv5 else False
        client = _Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session,
            protocol=protocol,
            reconnect_on_failure=False,
            manual_ack=True,
            transport=self._settings.transport,
        )
        client.ws_set_options(self._settings.path)
        if self._settings.username:
            client.username_pw_set(self._settings.username, os.environ.get(self._settings.password_env or ""))
        if self._tls:
            client.tls_set_context(self._tls)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        return client

    def _on_connect(self, client: paho.Client, _data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if str(reason) in _BAD_CREDENTIALS:
            self._refusal = Refused(
                f"{self._where} refused the username or password", "Check 'username' and 'password_env'."
            )
        elif not reason.is_failure:
            self.most_in_flight = min(OUT_IN_FLIGHT, getattr(properties, "ReceiveMaximum", OUT_IN_FLIGHT))
            self.largest_packet = getattr(properties, "MaximumPacketSize", LARGEST_PACKET)
            if (self._has_connected or self._had_session) and not flags.session_present:
                log.warning(
                    "The broker has forgotten our session, and any message sent meanwhile. Turn on its persistence"
                )
            # Retained messages are wanted once, and not again on every reconnection.
            once = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
            self._subscribing = {}
            for first in range(0, len(self._topics), FILTERS_A_PACKET):
                topics = self._topics[first : first + FILTERS_A_PACKET]
                wanted: Any = [(topic, once if client.protocol == paho.MQTTv5 else 1) for topic in topics]
                self._subscribing[client.subscribe(wanted)[1] or 0] = topics

    def _on_subscribe(self, _client: Any, _data: Any, packet: int, reasons: Any, _properties: Any) -> None:
        topics = self._subscribing.pop(packet, [])
        if refused := [topic for topic, reason in zip(topics, reasons, strict=False) if reason.value != 1]:
            self._refusal = Refused(f"{self._where} refused QoS 1 on {', '.join(refused)}", "Check its access rules.")
        self._is_subscribed = not (self._refusal or self._subscribing)

    def _on_message(self, _client: Any, _data: Any, message: paho.MQTTMessage) -> None:
        self._deliveries.append(
            Packet(message.topic, bytes(message.payload), message.mid, message.qos, message.dup, message.retain)
        )

    def _on_publish(self, _client: Any, _data: Any, packet: int, reason: Any, _properties: Any) -> None:
        self._confirmed.append((packet, not reason.is_failure))

    def _on_log(self, _client: Any, _data: Any, level: int, text: str) -> None:
        if level == paho.MQTT_LOG_ERR:
            self._socket_error = text


@contextmanager
def _corked(connection: Any) -> Iterator[None]:
    """On Linux, many small writes leave as a few packets. A WebSocket, or a socket that has closed, goes without."""

    def cork(state: int) -> None:
        with suppress(AttributeError, OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, state)

    cork(1)
    try:
        yield
    finally:
        cork(0)


def _tls_context(settings: Mqtt, locate: Callable[[Path], Path]) -> ssl.SSLContext:
    authority, certificate, key = (
        path and locate(path) for path in (settings.ca_file, settings.cert_file, settings.key_file)
    )
    name = "'ca_file'"
    try:
        context = ssl.create_default_context(cafile=authority)
        name = "'cert_file' and 'key_file'"
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise Refused(f"the certificate cannot be loaded ({error.strerror})", f"Check {name} in [mqtt].") from None
    return context
