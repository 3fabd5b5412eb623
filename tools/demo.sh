#!/usr/bin/env bash
# Installs the probe into .venv and runs its demo, passing on any arguments.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
[ -x "$root/.venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$root/.venv"
"$root/.venv/bin/pip" install --quiet --disable-pip-version-check --editable "$root[all]"
"$root/.venv/bin/wmber-probe" fetch-model || echo "going on without faces" >&2
exec "$root/.venv/bin/wmber-probe" demo "$@"
