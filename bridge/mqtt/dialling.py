"""What a connection is made with, and why making one failed."""

import ssl

from bridge.config.settings import MqttSettings, TlsSettings
from bridge.mqtt.ids import BRIDGE, identifier


class Lost(Exception):
    """The connection failed or ended. The text is for the user."""


class Refused(Lost):
    """Trying again will not help until someone changes a setting."""


def client_id(settings: MqttSettings) -> str:
    return settings.client_id or identifier(settings.base_topic, BRIDGE)


def port(settings: MqttSettings) -> int:
    return settings.port or (8883 if settings.tls else 1883)


def tls_context(tls: TlsSettings) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        if not tls.verify:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        elif tls.ca_file:
            context.load_verify_locations(tls.ca_file)
        else:
            context.load_default_certs()
    except OSError as error:
        raise Refused(f"cannot load mqtt.tls.ca_file {tls.ca_file}: {error.strerror}") from None
    try:
        if tls.cert_file:
            # With no password given, OpenSSL would ask the terminal for one.
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except OSError as error:
        raise Refused(
            f"cannot load mqtt.tls.cert_file {tls.cert_file} with its key: {error.strerror}; "
            "both must be PEM, and the key not encrypted"
        ) from None
    return context


def dial_failure(error: Exception) -> Lost:
    if isinstance(error, Lost):
        return error
    if isinstance(error, ssl.SSLCertVerificationError):
        return Refused(
            f"its certificate is not trusted: {error.verify_message.rstrip('.')}; "
            "check mqtt.tls.ca_file, and that mqtt.host is a name in the certificate"
        )
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        reason = getattr(error, "reason", None) or error.strerror
        return Lost(f"the TLS handshake failed ({reason}); check mqtt.port and mqtt.tls")
    return Lost(f"cannot connect: {getattr(error, 'strerror', None) or error}")
