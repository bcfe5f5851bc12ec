import datetime
import ipaddress
import ssl

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

ROLE = x509.ObjectIdentifier("1.3.6.1.4.1.50316.802.1")
PEM = serialization.Encoding.PEM


def utf8_string(text):
    return b"\x0c" + bytes([len(text.encode())]) + text.encode()


class Authority:
    """Issues certificates for loopback into a folder, each with its key in the same file."""

    def __init__(self, folder, name="authority", parent=None):
        self.folder, self.key = folder, ec.generate_private_key(ec.SECP256R1())
        self.name = x509.Name.from_rfc4514_string(f"CN={name}")
        usage = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
        extensions = [x509.BasicConstraints(True, None), usage]
        self.path = folder / f"{name}.pem"
        self.path.write_bytes((parent or self)._sign(self.name, self.key, extensions, critical=True))

    def issue(self, name, role=None, password=None, extensions=()):
        key = ec.generate_private_key(ec.SECP256R1())
        addresses = [x509.IPAddress(ipaddress.ip_address(each)) for each in ("127.0.0.1", "::1")]
        extensions = [x509.SubjectAlternativeName(addresses), *extensions]
        if role is not None:
            extensions.append(x509.UnrecognizedExtension(ROLE, role))
        protection = (
            serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
        )
        path = self.folder / f"{name}.pem"
        path.write_bytes(
            self._sign(x509.Name.from_rfc4514_string(f"CN={name}"), key, extensions)
            + key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, protection)
        )
        return path

    def revocation_list(self, *revoked):
        """In PEM, for the certificates in these files."""
        today, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        builder = x509.CertificateRevocationListBuilder(self.name, today - day, today + day)
        for path in revoked:
            serial = x509.load_pem_x509_certificate(path.read_bytes()).serial_number
            entry = x509.RevokedCertificateBuilder(serial, today - day).build()
            builder = builder.add_revoked_certificate(entry)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(PEM)

    def options(self, name, role=None):
        return f"?ca={self.path}&cert={self.issue(name, role)}"

    def context(self, name, *, server=False, role=None):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if server else ssl.PROTOCOL_TLS_CLIENT)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.path)
        context.load_cert_chain(self.issue(name, role))
        return context

    def _sign(self, subject, key, extensions, critical=False):
        today, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        builder = x509.CertificateBuilder(
            self.name, subject, key.public_key(), x509.random_serial_number(), today - day, today + day
        )
        for extension in extensions:
            builder = builder.add_extension(extension, critical)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(PEM)
