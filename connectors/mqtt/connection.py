"""An MQTT connection on a persistent session, driven by one thread. This is the only module that imports paho.

The connection speaks MQTT 5, which lets it ask for many messages in flight, and falls back to MQTT 3.1.1.
"""

from __future__ import annotations

import logging
import os
import re
import select
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from quarterhour.connectors.mqtt.errors import MqttSettingsError, explain_failure
from quarterhour.connectors.mqtt.tls import tls_context
from quarterhour.schemas.program.servers import Mqtt

log = logging.getLogger("quarterhour.stream")

AT_LEAST_ONCE = 1  # the quality of service (QoS) of every subscription and every publication
SESSION_EXPIRY_SECONDS = 30 * 86_400  # how long the broker is asked to keep messages while we are away

# A message is "in flight" from when it is sent until it is acknowledged.
MOST_INCOMING_IN_FLIGHT = 10_000
MOST_OUTGOING_IN_FLIGHT = 20
MOST_MESSAGES_PER_RECEIVE = MOST_INCOMING_IN_FLIGHT // 2  # the broker can send more while these are being stored
MOST_FILTERS_PER_PACKET = 8  # AWS IoT Core takes no more
MOST_PACKET_BYTES = 1 << 28  # the protocol's own limit

HANDSHAKE_SECONDS = 10
HANDSHAKE_POLL_SECONDS = 0.1
MQTT5_ANSWER_SECONDS = 2  # some brokers that lack MQTT 5 neither refuse it nor answer

# The delay before another attempt to connect doubles with each failure.
FIRST_RETRY_SECONDS = 0.25
LONGEST_RETRY_SECONDS = 30
LEAST_SECONDS_BETWEEN_CONNECTIONS = 1  # in case the broker drops each connection as soon as it is made

_BAD_CREDENTIALS = ("Bad user name or password", "Not authorized")


class ReceivedMessage(NamedTuple):
    """A message that the broker has delivered."""

    topic: str
    payload: bytes
    packet_id: int
    qos: int
    is_redelivery: bool  # the broker may have delivered this message before
    is_retained: bool  # the broker kept this message from before we subscribed


class Ack(NamedTuple):
    """The broker's answer to a message that we have published."""

    packet_id: int
    is_accepted: bool


class Connection:
    """Nothing happens in the background: `receive` connects, reads, writes and keeps the connection alive."""

    def __init__(
        self,
        settings: Mqtt,
        client_id: str,
        topics: Sequence[str],
        locate: Callable[[Path], Path],
        had_session: bool = False,
    ) -> None:
        """Check the settings. The first call of `receive` connects.

        `client_id` names the persistent session, and `topics` are the filters to subscribe to. `locate` resolves the
        paths of certificates. `had_session` says that an earlier process opened the session, so that a warning is
        logged if the broker has lost it.
        """
        self.connected_since: float | None = None  # a monotonic time, or None while not connected
        # The broker may lower these two limits on what we publish, each time that we connect.
        self.most_in_flight = MOST_OUTGOING_IN_FLIGHT
        self.most_packet_bytes = MOST_PACKET_BYTES

        self._settings, self._client_id, self._had_session = settings, client_id, had_session
        self._topics = list(dict.fromkeys(topics))
        self._port = settings.port or _default_port(settings)
        self._broker_name = f"the broker at {settings.host}:{self._port}"
        self._tls = tls_context(settings, locate) if settings.tls else None
        if settings.password_env and settings.password_env not in os.environ:
            cause = f"the variable {settings.password_env} is not set"
            raise MqttSettingsError(cause, "Put the broker's password in it.")

        self._has_ever_connected = False
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._next_attempt_at = 0.0

        # paho's callbacks fill these in.
        self._received: list[ReceivedMessage] = []
        self._acks: list[Ack] = []
        self._unanswered_subscriptions: dict[int, list[str]] = {}  # topic filters, by the packet id of the request
        self._is_subscribed = False
        self._refusal: MqttSettingsError | None = None
        self._socket_error = ""

        self._client = self._new_client(paho.MQTTv5)

    def receive(self, wait_seconds: float) -> list[ReceivedMessage]:
        """The messages that have arrived, after waiting at most `wait_seconds` for the first.

        If there is no connection, this tries to make one, with a growing delay between attempts. It raises
        `MqttSettingsError` if the broker refuses our settings and has never accepted them.
        """
        if self._client.socket() is not None:
            self._read_and_write(wait_seconds, MOST_MESSAGES_PER_RECEIVE)
        else:
            if self.connected_since is not None:
                log.warning("Lost %s. Reconnecting", self._broker_name)
                self.connected_since = None
            if time.monotonic() < self._next_attempt_at:
                time.sleep(wait_seconds)
            else:
                self._try_to_connect()
        messages, self._received = self._received, []
        return messages

    def acknowledge(self, messages: Sequence[ReceivedMessage]) -> None:
        """Tell the broker that it may forget messages. Call this before the next `receive`, which may reconnect."""
        for message in messages:
            if self._client.socket() is not None:
                self._client.ack(message.packet_id, message.qos)

    def publish(self, topic: str, payload: bytes) -> int:
        """Send a message, and return the packet id that its `Ack` will have. The id is void after a reconnection."""
        return self._client.publish(topic, payload, qos=AT_LEAST_ONCE).mid

    def take_acks(self) -> list[Ack]:
        """The broker's answers to `publish` that have arrived since the last call."""
        acks, self._acks = self._acks, []
        return acks

    def close(self) -> None:
        self._client.disconnect()
        self.connected_since = None

    def _read_and_write(self, wait_seconds: float, most_messages: int) -> None:
        """Wait for the socket, read until it is empty or `most_messages` are waiting, and write what is queued."""
        client = self._client
        socket = client.socket()
        assert socket is not None
        has_decrypted_bytes = hasattr(socket, "pending") and socket.pending()  # TLS has them, and `select` cannot tell
        select.select([socket], [socket] if client.want_write() else [], [], 0 if has_decrypted_bytes else wait_seconds)
        while client.socket() is not None and len(self._received) < most_messages:
            packets_before = len(self._received) + len(self._acks)
            client.loop_read()
            if len(self._received) + len(self._acks) == packets_before:
                break
        if client.socket() is not None:
            client.loop_write()
            client.loop_misc()

    def _try_to_connect(self) -> None:
        """Make one attempt to connect and subscribe. If it fails, set the time of the next attempt."""
        self._refusal, self._is_subscribed, self._socket_error = None, False, ""
        try:
            self._open_session()
        except (OSError, ValueError, MqttSettingsError) as error:
            failure = explain_failure(error, self._broker_name)
            if isinstance(failure, MqttSettingsError) and not self._has_ever_connected:
                raise failure from None
            delay, text = self._retry_seconds, str(failure)
            self._next_attempt_at = time.monotonic() + delay
            self._retry_seconds = min(LONGEST_RETRY_SECONDS, 2 * delay)
            log.warning("%s Trying again in %g s", text[0].upper() + text[1:], delay)
            return
        self._has_ever_connected, self.connected_since = True, time.monotonic()
        self._retry_seconds = FIRST_RETRY_SECONDS
        self._next_attempt_at = self.connected_since + LEAST_SECONDS_BETWEEN_CONNECTIONS
        log.info("Connected to %s, and subscribed to %s", self._broker_name, ", ".join(self._topics))

    def _open_session(self) -> None:
        """Connect and subscribe, or raise. Until one version of MQTT has worked, both versions are tried."""
        for is_fallback in (False, True):
            self._shake_hands(is_fallback)
            if self._is_subscribed:
                return
            was_dropped = self._client.socket() is None
            self._client.disconnect()
            self._raise_if_refused(was_dropped_on_fallback=was_dropped and is_fallback)
            if self._has_ever_connected:
                break
            self._client = self._new_client(paho.MQTTv311 if self._client.protocol == paho.MQTTv5 else paho.MQTTv5)
        raise ConnectionError("it did not accept the session; it may want TLS")

    def _shake_hands(self, is_fallback: bool) -> None:
        """Connect, and wait until the broker has granted the subscriptions, refused, hung up or run out of time."""
        # A used client would send its unacknowledged messages again, whatever the broker's limits have become.
        self._client = client = self._new_client(self._client.protocol)
        self._acks = []
        client.on_log = self._on_log  # paho tells why a socket failed only in its log
        if client.protocol == paho.MQTTv5:
            client.connect(self._settings.host, self._port, clean_start=False, properties=_session_properties())
        else:
            client.connect(self._settings.host, self._port)
        may_lack_mqtt5 = client.protocol == paho.MQTTv5 and not is_fallback and not self._has_ever_connected
        began_at = time.monotonic()
        while client.socket() is not None and not (self._is_subscribed or self._refusal):
            limit = MQTT5_ANSWER_SECONDS if may_lack_mqtt5 and not client.is_connected() else HANDSHAKE_SECONDS
            if time.monotonic() - began_at > limit:
                break
            # The messages that the session has kept can come before the answer to our subscriptions.
            self._read_and_write(HANDSHAKE_POLL_SECONDS, len(self._received) + 2 * MOST_INCOMING_IN_FLIGHT)
        client.on_log = None

    def _raise_if_refused(self, was_dropped_on_fallback: bool) -> None:
        """After a failed handshake, raise if the cause was our password, our subscriptions or our certificate."""
        if self._refusal:
            raise self._refusal
        has_tls_alert = re.search("alert|certificate", self._socket_error, re.IGNORECASE)
        # TLS 1.3 refuses a client's certificate after the handshake, and the reset can overtake the alert.
        may_have_missed_alert = self._tls and was_dropped_on_fallback
        if has_tls_alert or may_have_missed_alert:
            evidence = self._socket_error or "it hung up after the TLS handshake"
            cause = f"{self._broker_name} refused our certificate ({evidence})"
            raise MqttSettingsError(cause, "Check 'cert_file' and 'key_file'.")

    def _new_client(self, protocol: MQTTProtocolVersion) -> paho.Client:
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if protocol == paho.MQTTv5 else False,  # MQTT 5 has `clean_start` in its place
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

    def _subscribe(self, client: paho.Client) -> None:
        # Retained messages are wanted once, and not again at every reconnection. Only MQTT 5 can ask for that.
        options = SubscribeOptions(qos=AT_LEAST_ONCE, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        self._unanswered_subscriptions = {}
        for first in range(0, len(self._topics), MOST_FILTERS_PER_PACKET):
            topics = self._topics[first : first + MOST_FILTERS_PER_PACKET]
            if client.protocol == paho.MQTTv5:
                _, packet_id = client.subscribe([(topic, options) for topic in topics])
            else:
                _, packet_id = client.subscribe([(topic, AT_LEAST_ONCE) for topic in topics])
            self._unanswered_subscriptions[packet_id or 0] = topics

    def _on_connect(
        self, client: paho.Client, _: object, flags: paho.ConnectFlags, reason: ReasonCode, limits: Properties | None
    ) -> None:
        if str(reason) in _BAD_CREDENTIALS:
            cause = f"{self._broker_name} refused the username or password"
            self._refusal = MqttSettingsError(cause, "Check 'username' and 'password_env'.")
            return
        if reason.is_failure:
            return
        self.most_in_flight = min(MOST_OUTGOING_IN_FLIGHT, getattr(limits, "ReceiveMaximum", MOST_OUTGOING_IN_FLIGHT))
        self.most_packet_bytes = getattr(limits, "MaximumPacketSize", MOST_PACKET_BYTES)
        if (self._has_ever_connected or self._had_session) and not flags.session_present:
            log.warning("The broker has forgotten our session, and any message sent meanwhile. Turn on its persistence")
        self._subscribe(client)

    def _on_subscribe(
        self, _client: paho.Client, _: object, packet_id: int, reasons: list[ReasonCode], _properties: object
    ) -> None:
        topics = self._unanswered_subscriptions.pop(packet_id, [])
        # The reason's value is the QoS that the broker has granted, or else the code of an error.
        if refused := [topic for topic, reason in zip(topics, reasons, strict=False) if reason.value != AT_LEAST_ONCE]:
            cause = f"{self._broker_name} refused QoS 1 on {', '.join(refused)}"
            self._refusal = MqttSettingsError(cause, "Check its access rules.")
        self._is_subscribed = not (self._refusal or self._unanswered_subscriptions)

    def _on_message(self, _client: paho.Client, _: object, message: paho.MQTTMessage) -> None:
        self._received.append(
            ReceivedMessage(
                message.topic, bytes(message.payload), message.mid, message.qos, message.dup, message.retain
            )
        )

    def _on_publish(
        self, _client: paho.Client, _: object, packet_id: int, reason: ReasonCode, _properties: object
    ) -> None:
        self._acks.append(Ack(packet_id, is_accepted=not reason.is_failure))

    def _on_log(self, _client: paho.Client, _: object, level: int, text: str) -> None:
        if level == paho.MQTT_LOG_ERR:
            self._socket_error = text


def _default_port(settings: Mqtt) -> int:
    if settings.transport == "websockets":
        return 443 if settings.tls else 80
    return 8883 if settings.tls else 1883


def _session_properties() -> Properties:
    """What an MQTT 5 connection asks of the broker."""
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]  # paho does not annotate it
    properties.SessionExpiryInterval = SESSION_EXPIRY_SECONDS
    properties.ReceiveMaximum = MOST_INCOMING_IN_FLIGHT
    return properties
