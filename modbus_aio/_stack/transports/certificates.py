"""Reads the role that a client's certificate gives it (Modbus/TCP Security, requirements R-21 and R-22).

Only a TLS slave imports this module, since it needs the extra 'tls'.

OpenSSL has judged the certificate already. cryptography's X.509 reader is stricter, and would refuse some
over fields that we do not need. So the classes here spell out just enough of a certificate's structure to
reach its extensions. A field of the type `asn1.TLV` is left undecoded.
"""

from typing import Annotated

from cryptography.hazmat import asn1

# The object identifier of the role extension, 1.3.6.1.4.1.50316.802.1, in DER encoding.
_ROLE_OID = bytes.fromhex("2b0601040183890c862201")


@asn1.sequence
class _Extension:
    oid: asn1.TLV
    critical: bool | None
    value: bytes


@asn1.sequence
class _Contents:
    version: Annotated[int | None, asn1.Explicit(0)]
    serial_number: asn1.TLV
    algorithm: asn1.TLV
    issuer: asn1.TLV
    validity: asn1.TLV
    subject: asn1.TLV
    public_key: asn1.TLV
    issuer_id: Annotated[bytes | None, asn1.Implicit(1)]
    subject_id: Annotated[bytes | None, asn1.Implicit(2)]
    extensions: Annotated[list[_Extension] | None, asn1.Explicit(3)]


@asn1.sequence
class _Certificate:
    contents: _Contents
    algorithm: asn1.TLV
    signature: asn1.TLV


def read_role(certificate: bytes) -> str | None:
    """Returns the role, or None if there is none. Raises ValueError if the role is malformed."""
    extensions = asn1.decode_der(_Certificate, certificate).contents.extensions or []
    roles = [each.value for each in extensions if bytes(each.oid.data) == _ROLE_OID]
    if len(roles) > 1:
        raise ValueError("it has more than one")
    return asn1.decode_der(str, roles[0]) if roles else None
