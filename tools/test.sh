#!/usr/bin/env bash
# Installs what the checks need, then runs ruff, mypy, import-linter and pytest.
# Arguments go to pytest.
# The tests start and stop their own servers, on loopback.
set -euo pipefail
cd "$(dirname "$0")/.."
. tools/debian_packages.sh

packages=(
    ffmpeg multicat iproute2 mosquitto mosquitto-clients influxdb victoria-metrics prometheus systemd
    busybox-static chromium
    gcc gcc-aarch64-linux-gnu gcc-arm-linux-gnueabihf libc6-dev-arm64-cross libc6-dev-armhf-cross
)

if command -v apt-get >/dev/null; then
    install_packages "${packages[@]}"
else
    echo "no apt-get here; tests that lack one of these will skip: ${packages[*]}" >&2
fi
[ -x .venv/bin/pip ] || "${PYTHON:-python3}" -m venv .venv
.venv/bin/pip install --quiet --disable-pip-version-check --editable '.[dev]'

export OPENBLAS_NUM_THREADS=1
.venv/bin/ruff check .
.venv/bin/ruff format --check .
.venv/bin/mypy
.venv/bin/lint-imports
# Many tests wait for a daemon or a server, so one more process than cores keeps the cores busy.
.venv/bin/pytest --quiet --numprocesses "$(($(nproc) + 1))" --maxprocesses 4 --dist worksteal "$@"
