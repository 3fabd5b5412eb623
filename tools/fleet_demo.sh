#!/usr/bin/env bash
# Installs the fleet page into .venv, and Mosquitto if it is missing, then shows the page on a
# simulated fleet until interrupted. Arguments go to tools.fleet_page.demo.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
. "$root/tools/debian_packages.sh"

if ! PATH=$PATH:/usr/sbin command -v mosquitto >/dev/null && command -v apt-get >/dev/null; then
    install_packages mosquitto
fi
[ -x "$root/.venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$root/.venv"
"$root/.venv/bin/pip" install --quiet --disable-pip-version-check --editable "$root[page]"
PYTHONPATH=$root exec "$root/.venv/bin/python" -m tools.fleet_page.demo "$@"
