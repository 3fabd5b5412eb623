"""The TLS context, from the PEM files that a user gives."""

import ssl
from pathlib import Path
from typing import NoReturn

from probe.errors import UsageError
from probe.runtime.user_files import PEM, check_size


def tls_context(
    ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    """Without `ca_file` it trusts the system's authorities. The key may be in `cert_file`."""

    def refuse_passphrase() -> NoReturn:
        # Without this, OpenSSL would wait for an answer on the terminal.
        raise UsageError(f"{key_file or cert_file} is encrypted; use a plain key")

    if ca_file:
        _check_pem(ca_file, "CA file", "CERTIFICATE")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UsageError(
            f"cannot load the CA file {ca_file}: {error.strerror}; give a PEM certificate"
        ) from error
    if cert_file:
        _check_pem(cert_file, "certificate", "CERTIFICATE")
        _check_pem(key_file or cert_file, "key from", "PRIVATE KEY")
        try:
            context.load_cert_chain(cert_file, key_file, refuse_passphrase)
        except OSError as error:
            raise UsageError(
                f"cannot load the certificate {cert_file} with its key: {error.strerror}; "
                "give a matching pair of PEM files"
            ) from error
    return context


def _check_pem(path: Path, role: str, label: str) -> None:
    """OpenSSL would read a file of any size, wait on a pipe, and then name no cause."""

    def refusal(cause: str) -> UsageError:
        return UsageError(f"cannot load the {role} {path}: {cause}")

    check_size(path, PEM)
    try:
        if path.exists() and not path.is_file():
            raise refusal("it is not a regular file; give a PEM file")
        content = path.read_bytes()
    except OSError as error:
        raise refusal(f"{error.strerror}; check the path") from error
    marker = f"{label}-----".encode()
    if marker in content:
        return
    if marker in content.replace(b"\0", b""):
        raise refusal("it is saved as UTF-16 or UTF-32; save it as UTF-8")
    raise refusal(f"it has no 'BEGIN {label}' line; give a {label.lower()} in PEM form")
