"""Modbus/TCP Security: contexts that verify both sides, and the role in a certificate."""

import ssl
from collections.abc import Callable
from typing import NoReturn

from ..link.endpoint import Endpoint
from .sockets import describe
from .threads import in_thread

# TLS 1.2 suites: the two that the standard requires are among these, and none has a SHA-1 or null MAC.
_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"

RoleReader = Callable[[bytes], str | None]


def check_tls_arguments(endpoint: Endpoint, context: ssl.SSLContext | None, *, server: bool) -> None:
    if context is None:
        if (
            server
            and endpoint.medium == "tls"
            and not (endpoint.cert and (endpoint.ca or not endpoint.verify))
        ):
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
    if endpoint.medium != "tls":
        return None
    context = given or await in_thread(lambda: _load(endpoint, server))
    if context.minimum_version != ssl.TLSVersion.MAXIMUM_SUPPORTED:
        context.minimum_version = max(context.minimum_version, ssl.TLSVersion.TLSv1_2)
    return context


def _load(endpoint: Endpoint, server: bool) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
    context.set_ciphers(_CIPHERS)
    context.check_hostname = endpoint.verify and not server
    context.verify_mode = ssl.CERT_REQUIRED if endpoint.verify else ssl.CERT_NONE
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
    """OpenSSL loads revocation lists unasked, but reads them only if told to."""
    lists = context.cert_store_stats()["crl"]
    if lists:
        # Each certificate that is checked needs its issuer's list, so one list cannot serve a longer chain.
        context.verify_flags |= ssl.VERIFY_CRL_CHECK_CHAIN if lists > 1 else ssl.VERIFY_CRL_CHECK_LEAF


def _refuse_to_prompt() -> NoReturn:
    raise ValueError("the TLS key is encrypted: load it into a context yourself, and pass that as ssl=")


def role_reader() -> RoleReader:
    """A function from a DER certificate to its role. That raises ValueError if the role is malformed."""
    try:
        from .certificates import read_role
    except (ImportError, AttributeError) as error:  # The latter with an older cryptography.
        raise ImportError(
            "a TLS slave needs the extra 'tls' to read certificates: pip install 'cryptography>=47'"
        ) from error
    return read_role
