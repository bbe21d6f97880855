"""TLS and SASL settings, as client options."""

import ssl
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from metercast.stream._errors import UserError
from metercast.stream._settings.kafka import KafkaSettings


def security_options(settings: KafkaSettings) -> dict[str, Any]:
    protocol = settings.security_protocol
    options: dict[str, Any] = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context(settings)
    elif settings.ssl_ca_file or settings.ssl_cert_file or settings.ssl_key_file:
        raise UserError(f"{protocol} ignores certificates; set security_protocol to SSL or SASL_SSL")
    if protocol.startswith("SASL"):
        options |= _login(settings)
    elif settings.sasl_username:
        raise UserError(f"{protocol} has no login; set security_protocol to SASL_SSL or SASL_PLAINTEXT")
    return options


def _login(settings: KafkaSettings) -> dict[str, str]:
    password = _secret("sasl_password", settings.sasl_password, settings.sasl_password_file)
    if not settings.sasl_username or not password:
        raise UserError("SASL needs --sasl-username, and --sasl-password-file or METERCAST_SASL_PASSWORD")
    return {
        "sasl_mechanism": settings.sasl_mechanism,
        "sasl_plain_username": settings.sasl_username,
        "sasl_plain_password": password,
    }


def _tls_context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ssl_ca_file)
    except OSError as error:
        raise UserError(f"ssl_ca_file: cannot load {settings.ssl_ca_file} as PEM: {error.strerror}") from None
    context.check_hostname = settings.ssl_check_hostname
    if settings.ssl_cert_file:
        password = _secret("ssl_key_password", settings.ssl_key_password, settings.ssl_key_password_file)
        try:  # with no password at all, OpenSSL would prompt for one
            context.load_cert_chain(settings.ssl_cert_file, settings.ssl_key_file, password or "")
        except OSError as error:
            raise UserError(
                f"cannot load the certificate {settings.ssl_cert_file} with its key: {error.strerror}; "
                "check ssl_cert_file, ssl_key_file and ssl_key_password"
            ) from None
    elif settings.ssl_key_file:
        raise UserError("ssl_key_file needs its certificate; set ssl_cert_file")
    return context


def _secret(name: str, value: SecretStr | None, path: Path | None) -> str | None:
    if path is None:
        return value.get_secret_value() if value else None
    if value is not None:
        raise UserError(f"both {name} and {name}_file are set; keep one")
    try:
        return path.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:  # the path is not quoted: it may be the password, given by mistake
        raise UserError(f"cannot read the file that {name}_file names: {error.strerror}") from None
    except UnicodeError:
        raise UserError(f"the file that {name}_file names is not UTF-8 text") from None
