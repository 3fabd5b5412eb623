"""The files that a bundle is packed in: tar, xz, and opkg's ar archive."""

import gzip
import hashlib
import io
import lzma
import shutil
import tarfile
import tempfile
from pathlib import Path

_HERE = Path(__file__).parent
# A fixed time keeps the bytes the same. A receiver's clock may stand at 1970, so none is later.
_MODIFIED_S = 0
_BLOCK_BYTES = 4096
IPK_DIRECTORY = "usr/share/wmber-probe/bundle"


def tar(directory: Path, name: str = ".") -> bytes:
    """In the GNU format, which every BusyBox reads, and with everything owned by root."""
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w", format=tarfile.GNU_FORMAT) as archive:
        archive.add(directory, name, filter=_owned_by_root)
    return content.getvalue()


def tar_xz(directory: Path) -> bytes:
    """Unpacking it takes 9 MB of memory."""
    return lzma.compress(tar(directory), check=lzma.CHECK_CRC32)


def size_on_disk_kb(directory: Path) -> int:
    blocks = sum(-(-path.lstat().st_size // _BLOCK_BYTES) for path in directory.rglob("*"))
    return blocks * _BLOCK_BYTES // 1024


def write_checksums(bundle: Path) -> None:
    sums = bundle / "SHA256SUMS"
    lines = [
        f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.relative_to(bundle)}\n"
        for file in sorted(bundle.rglob("*"))
        if file.is_file() and file != sums
    ]
    sums.write_text("".join(lines))


def ipk(bundle: Path, version: str, architecture: str) -> bytes:
    """A package that carries the bundle, and whose scripts run its `install.sh`."""
    with tempfile.TemporaryDirectory() as scratch:
        control, data = Path(scratch, "control"), Path(scratch, "data")
        shutil.copytree(bundle, data / IPK_DIRECTORY)
        shutil.copytree(_HERE / "opkg", control)
        fields = (control / "control").read_text()
        (control / "control").write_text(fields.format(version=version, architecture=architecture))
        members = {
            "debian-binary": b"2.0\n",
            "control.tar.gz": gzip.compress(tar(control), mtime=_MODIFIED_S),
            "data.tar.gz": gzip.compress(tar(data), compresslevel=1, mtime=_MODIFIED_S),
        }
    return b"!<arch>\n" + b"".join(_ar_member(*member) for member in members.items())


def _ar_member(name: str, content: bytes) -> bytes:
    owner = group = 0
    header = f"{name:<16}{_MODIFIED_S:<12}{owner:<6}{group:<6}{'100644':<8}{len(content):<10}`\n"
    return header.encode() + content + b"\n" * (len(content) % 2)


def _owned_by_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid = member.gid = 0
    member.uname = member.gname = "root"
    member.mtime = _MODIFIED_S
    member.mode = 0o755 if member.isdir() or member.mode & 0o100 else 0o644
    return member
