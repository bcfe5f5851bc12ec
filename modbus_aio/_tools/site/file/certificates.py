"""Loads the files that a site names for TLS."""

import ssl
from pathlib import Path
from typing import NoReturn


def client_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """A TLS client's context. If a file cannot be loaded, the ValueError names it."""
    if key and not cert:
        raise ValueError("key needs cert")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise _cannot_load(f"ca ({ca})", error) from None
    if cert:
        try:
            context.load_cert_chain(cert, key, password=_refuse_to_prompt)
        except OSError as error:
            files = f"cert ({cert}) with key ({key})" if key else f"cert ({cert})"
            raise _cannot_load(files, error) from None
    return context


def _cannot_load(files: str, error: OSError) -> ValueError:
    return ValueError(f"cannot load {files}: {error.strerror or error}")


def _refuse_to_prompt() -> NoReturn:
    """OpenSSL calls this for an encrypted key. Without it, OpenSSL would ask at the terminal."""
    raise ValueError("the key is encrypted, and a service cannot ask for its password: store it decrypted")
