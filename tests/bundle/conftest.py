import shutil
import subprocess
from pathlib import Path

import pytest

from tools.bundle import archives
from tools.bundle.architectures import ARMV7
from tools.bundle.box import open_box
from tools.bundle.build import Needs, add_installer

# It stands in for the self-test and the supervisor. /tmp/running names the daemon's release.
PYTHON = """#!/bin/sh
release=$(readlink -f "$0")
release=${release%/bin/*}
[ "$1" != -I ] || shift
[ ! -e "$release/fails-$2" ] || exit 1
case $2 in
    start) [ -e /tmp/running ] || "$release/bin/wmber-probe" >/tmp/running ;;
    stop) rm -f /tmp/running ;;
    status) [ -e /tmp/running ] || exit 3 ;;
esac
echo "$2 $3" >>/tmp/calls
"""


@pytest.fixture
def box(tmp_path):
    busybox = shutil.which("busybox")
    if busybox is None or subprocess.run(["ldd", busybox], capture_output=True).returncode == 0:
        pytest.skip("needs the busybox-static package")
    if subprocess.run(["unshare", "-rmnpf", "--mount-proc", "true"]).returncode:
        pytest.skip("needs user namespaces")
    with open_box(tmp_path / "root", Path(busybox)) as box:
        yield box


@pytest.fixture
def bundle(box, tmp_path_factory):
    """Makes one with the real installer and a tiny payload, and gives its install.sh."""

    def make(version, *, fails=None, kernel="3.2", space_kb=1, cpu_test="#!/bin/sh\n"):
        inside = f"/tmp/bundle {version}"
        contents = {
            "runtime": {"share/wmber-probe/model.tflite": "", f"fails-{fails}": ""},
            "probe": {"bin/python3": PYTHON, "bin/wmber-probe": f"#!/bin/sh\necho {version}\n"},
        }
        box.write(f"{inside}/cpu-test", cpu_test)
        box.write(f"{inside}/PARTS.txt", "")
        for payload, files in contents.items():
            tree = tmp_path_factory.mktemp(payload)
            for name, text in files.items():
                (tree / name).parent.mkdir(parents=True, exist_ok=True)
                (tree / name).write_text(text)
                (tree / name).chmod(0o755)
            box.path(f"{inside}/{payload}.tar.xz").write_bytes(archives.tar_xz(tree))
        add_installer(box.path(inside), ARMV7, version, Needs(kernel, space_kb))
        return f"'{inside}/install.sh'"

    return make
