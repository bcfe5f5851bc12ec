"""Modbus/TCP Security: contexts that verify both sides, and the role in a certificate."""

import ssl
from collections.abc import Callable
from typing import NoReturn

from ..link.endpoint import Endpoint
from .sockets import describe
from .threads import in_thread

# The cipher suites for TLS 1.2. They include the two that the standard requires, and none has a SHA-1 or
# null MAC, which it forbids.
_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"

# A function that returns the role in a DER certificate, if it has one. It raises ValueError if the role is
# malformed.
RoleReader = Callable[[bytes], str | None]


def check_tls_arguments(endpoint: Endpoint, context: ssl.SSLContext | None, *, server: bool) -> None:
    """Raises an error if the URL's TLS options and the `ssl=` argument are incomplete or contradictory."""
    if context is None:
        is_tls_slave = server and endpoint.medium == "tls"
        lacks_ca = endpoint.verify and not endpoint.ca
        if is_tls_slave and (not endpoint.cert or lacks_ca):
            raise ValueError("a TLS slave needs the options cert, key and ca, or an ssl= context")
        if endpoint.key and not endpoint.cert:
            raise ValueError("the option key needs the option cert")
    elif not isinstance(context, ssl.SSLContext):
        raise TypeError(f"ssl must be an ssl.SSLContext, not {type(context).__name__}")
    elif endpoint.medium != "tls":
        raise ValueError(f"ssl= needs a tls:// endpoint, not {endpoint.scheme}://")
    elif endpoint.ca or endpoint.cert or endpoint.key:
        raise ValueError("give either ssl= or the options ca, cert and key, not both")
    elif endpoint.verify and context.verify_mode != ssl.CERT_REQUIRED:
        raise ValueError(
            "the ssl= context does not verify the peer: set its verify_mode to ssl.CERT_REQUIRED, "
            "or add verify=false to the URL"
        )


async def tls_context(
    endpoint: Endpoint, given: ssl.SSLContext | None, *, server: bool
) -> ssl.SSLContext | None:
    """Returns the `given` context, or one made from the URL's options. None if the endpoint has no TLS."""
    if endpoint.medium != "tls":
        return None
    context = given or await in_thread(lambda: _load(endpoint, server))
    # The standard allows nothing older than TLS 1.2 (requirement R-01). MAXIMUM_SUPPORTED is newer, but its
    # number is negative, so `max` would not keep it.
    if context.minimum_version != ssl.TLSVersion.MAXIMUM_SUPPORTED:
        context.minimum_version = max(context.minimum_version, ssl.TLSVersion.TLSv1_2)
    return context


def _load(endpoint: Endpoint, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.set_ciphers(_CIPHERS)
    context.check_hostname = endpoint.verify and not server
    context.verify_mode = ssl.CERT_REQUIRED if endpoint.verify else ssl.CERT_NONE
    # The files that are being loaded, for the message if that fails.
    files = f"ca={endpoint.ca}"
    try:
        if endpoint.ca:
            context.load_verify_locations(endpoint.ca)
            _check_revocations(context)
        elif not server:
            context.load_default_certs()
        files = f"cert={endpoint.cert}" + (f" with key={endpoint.key}" if endpoint.key else "")
        if endpoint.cert:
            context.load_cert_chain(endpoint.cert, endpoint.key, _refuse_to_prompt)
    except OSError as error:
        raise ValueError(f"cannot load {files}: {describe(error)}") from error
    return context


def _check_revocations(context: ssl.SSLContext) -> None:
    """Turns on any revocation lists in the CA file. OpenSSL loads them, but uses them only if told to."""
    lists = context.cert_store_stats()["crl"]
    if lists:
        # Each certificate that is checked needs its issuer's list, so one list cannot serve a longer chain.
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN if lists > 1 else ssl.VERIFY_CRL_CHECK_LEAF


def _refuse_to_prompt() -> NoReturn:
    """OpenSSL calls this for a key's password. Otherwise it would ask for one on the terminal."""
    raise ValueError("the TLS key is encrypted: load it into a context yourself, and pass that as ssl=")


def role_reader() -> RoleReader:
    """Returns the function that reads roles. Raises ImportError if the extra 'tls' is not installed."""
    try:
        from .certificates import read_role
    except (ImportError, AttributeError) as error:  # An older cryptography gives AttributeError.
        raise ImportError(
            "a TLS slave needs the extra 'tls' to read certificates: pip install 'cryptography>=47'"
        ) from error
    return read_role
