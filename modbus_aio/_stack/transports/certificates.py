"""The role in a certificate. Imported only by a TLS slave, since it needs the extra 'tls'.

OpenSSL has judged the certificate already. cryptography's X.509 reader is stricter, and would refuse some
over fields that we do not need. So all but the role is left undecoded.
"""

from typing import Annotated

from cryptography.hazmat import asn1

# 1.3.6.1.4.1.50316.802.1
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
    """Raises ValueError if the role is malformed."""
    extensions = asn1.decode_der(_Certificate, certificate).contents.extensions or []
    roles = [each.value for each in extensions if bytes(each.oid.data) == _ROLE_OID]
    if len(roles) > 1:
        raise ValueError("it has more than one")
    return asn1.decode_der(str, roles[0]) if roles else None
