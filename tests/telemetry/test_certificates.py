import os
import ssl

import pytest
import trustme

from probe.errors import UsageError
from probe.telemetry.certificates import tls_context

AUTHORITY = trustme.CA()
LEAF = AUTHORITY.issue_cert("box.example")
GOOD = {
    "ca_file": AUTHORITY.cert_pem.bytes(),
    "cert_file": LEAF.cert_chain_pems[0].bytes(),
    "key_file": LEAF.private_key_pem.bytes(),
}


@pytest.fixture
def files(tmp_path):
    for name, content in GOOD.items():
        (tmp_path / name).write_bytes(content)
    return {name: tmp_path / name for name in GOOD}


def gigabyte(path):
    os.truncate(path, 2**30)


def pipe(path):
    path.unlink()
    os.mkfifo(path)


def brackets(path):
    path.write_text("[" * 100_000)


def utf_16(path):
    path.write_text(path.read_text(), encoding="utf-16")


def binary(path):
    path.write_bytes(ssl.PEM_cert_to_DER_cert(GOOD["ca_file"].decode()))


@pytest.mark.parametrize("option", GOOD)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (gigabyte, "is larger than"),
        (pipe, "not a regular file"),
        (brackets, "has no 'BEGIN"),
        (binary, "in PEM form"),
        (utf_16, "saved as UTF-16"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(files, option, spoil, cause):
    spoil(files[option])
    with pytest.raises(UsageError, match=f"{files[option]}.* {cause}"):
        tls_context(**files)


def test_a_certificate_without_its_key_is_told_from_one_with_another_s(files):
    with pytest.raises(UsageError, match="no 'BEGIN PRIVATE KEY' line"):
        tls_context(None, files["cert_file"], None)
    AUTHORITY.private_key_pem.write_to_path(files["key_file"])
    with pytest.raises(UsageError, match="matching pair"):
        tls_context(**files)


def test_files_that_windows_saved_load(files):
    for path in files.values():
        path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert tls_context(**files).cert_store_stats()["x509_ca"] == 1
