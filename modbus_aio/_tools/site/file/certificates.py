"""Loads the files that a site names for TLS."""

import ssl
from pathlib import Path
from typing import NoReturn


def client_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """Raises a ValueError that names the file which cannot be loaded."""
    if key and not cert:
        raise ValueError("key needs cert")
    files = f"ca ({ca})"
    try:
        context = ssl.create_default_context(cafile=ca)
        files = f"cert ({cert})" + (f" with key ({key})" if key else "")
        if cert:
            context.load_cert_chain(cert, key, _refuse_to_prompt)
    except OSError as error:
        raise ValueError(f"cannot load {files}: {error.strerror or error}") from None
    return context


def _refuse_to_prompt() -> NoReturn:
    raise ValueError("the key is encrypted, and a service cannot ask for its password: store it decrypted")
