"""The options that each Kafka client is made with."""

import difflib
import re
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from metercast.stream._errors import UserError
from metercast.stream._kafka.security import security_options
from metercast.stream._settings.kafka import KafkaSettings

_TUNING = {
    "client_id": "metercast",
    "bootstrap_timeout_ms": 4000,
    "reconnect_backoff_max_ms": 1000,
    # A transaction that follows closely on another is told to retry, so this adds to the latency.
    "retry_backoff_ms": 10,
    "metadata_max_age_ms": 30_000,
    "metrics_enabled": False,
    "max_poll_records": 100_000,
    "batch_size": 960 << 10,  # each request costs a millisecond, and a topic takes 1 MB by default
    "max_request_size": 1_000_000,  # Event Hubs hangs up on more than 1,046,528 bytes
    "linger_ms": 20,
}
_GUARANTEES = {
    "allow_auto_create_topics": False,  # the broker would make the state topic uncompacted
    "isolation_level": "read_committed",
    "enable_auto_commit": False,
    "enable_idempotence": True,
    "acks": -1,
}
_SETTING_FOR = {
    "bootstrap_servers": "bootstrap_servers",
    "group_id": "group",
    "session_timeout_ms": "session_timeout",
    "transaction_timeout_ms": "transaction_timeout",
    "security_protocol": "security_protocol",
    "ssl_cafile": "ssl_ca_file",
    "ssl_certfile": "ssl_cert_file",
    "ssl_keyfile": "ssl_key_file",
    "ssl_password": "ssl_key_password",
    "ssl_check_hostname": "ssl_check_hostname",
    "sasl_mechanism": "sasl_mechanism",
    "sasl_plain_username": "sasl_username",
    "sasl_plain_password": "sasl_password",
}
_DEFAULTS = KafkaAdminClient.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG | KafkaConsumer.DEFAULT_CONFIG
# These break a guarantee, take a Python object, or are not read beside an SSL context.
_FIXED = {
    *_GUARANTEES,
    *("auto_offset_reset", "transactional_id", "sasl_oauth_token_provider"),
    *(name for name in _DEFAULTS if name.endswith("serializer") or name.startswith("ssl_")),
    *(name for name, default in _DEFAULTS.items() if not isinstance(default, int | float | str | None)),
}


def client_options(settings: KafkaSettings, client: Any, **own: Any) -> dict[str, Any]:
    """For one class of client. The user's `client_options` go to every class that knows them."""
    passed = dict(_checked(name, value) for name, value in settings.client_options.items())
    options = _TUNING | own | passed | _GUARANTEES | security_options(settings)
    options["bootstrap_servers"] = settings.bootstrap_servers.split(",")
    if options.get("group_id") is None:
        options.pop("group_instance_id", None)
    return {name: value for name, value in options.items() if name in client.DEFAULT_CONFIG}


def _checked(spelling: str, value: object) -> tuple[str, object]:
    """Errors quote no value, which may be a secret."""
    name = spelling.lower().replace(".", "_")
    if name in _SETTING_FOR:
        raise UserError(f"client_options.{name}: use the setting {_SETTING_FOR[name]} instead")
    if name in _FIXED:
        raise UserError(f"client_options.{name} cannot be changed; remove it")
    if name not in _DEFAULTS:
        alike = difflib.get_close_matches(name, _DEFAULTS, 1)
        hint = f"; did you mean {alike[0]}?" if alike else ""
        raise UserError(f"client_options: kafka-python has no option {spelling!r}{hint}")
    text = str(value)  # variables give only text
    if "proxy" in name and not re.match(r"(socks5h?|http)://", text):  # the client's error would quote it
        raise UserError(f"client_options.{name} must start with socks5://, socks5h:// or http://")
    if isinstance(_DEFAULTS[name], bool):
        if text.lower() not in ("true", "false"):
            raise UserError(f"client_options.{name} must be true or false")
        return name, text.lower() == "true"
    if isinstance(_DEFAULTS[name], int | float) or name.endswith("_bytes"):
        if not text.isdecimal():
            raise UserError(f"client_options.{name} must be a whole number")
        return name, int(text)
    return name, text
