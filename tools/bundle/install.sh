#!/bin/sh
# Installs wmber-probe from this directory, with no network and no pip on the box.
# PYTHON names the interpreter (default: python3), and DESTDIR the root of an image being built.
set -eu

umask 022
here=$(cd "$(dirname "$0")" && pwd)
root=${DESTDIR:+$(mkdir -p "$DESTDIR" && cd "$DESTDIR" && pwd)}
prefix=$root/opt/wmber-probe
fail() { echo "install.sh: $1" >&2; exit 1; }

python=$(command -v "${PYTHON:-python3}") || fail "no python3 found; install Python 3.11"
"$python" -c 'import sys, sysconfig
sys.exit((sys.version_info[:2], sysconfig.get_platform(), sys.maxsize > 2**32)
         != ((3, 11), "linux-aarch64", True))' ||
    fail "$python is not Python 3.11 for aarch64; set PYTHON to one that is"
cd "$here"
sha256sum -c SHA256SUMS >/dev/null || fail "the bundle is damaged; copy it again"

# The release in use stays until the new one is complete and has started once.
mkdir -p "$prefix/bin"
rm -rf "$prefix/lib.new"
set -- wheels/pip-*.whl
"$python" -I "$1/pip" --isolated --quiet --disable-pip-version-check install \
    --no-index --no-cache-dir --find-links wheels --root-user-action ignore \
    --target "$prefix/lib.new" --requirement requirements.txt
PYTHONPATH=$prefix/lib.new "$python" -P -s -c 'import probe.daemon.service, sqlite3, ssl' ||
    fail "the new release does not start; install the whole Python standard library"
rm -rf "$prefix/lib"
mv "$prefix/lib.new" "$prefix/lib"

cat >"$prefix/bin/wmber-probe" <<LAUNCHER
#!/bin/sh
PYTHONPATH=\$(dirname "\$(readlink -f "\$0")")/../lib exec "$python" -P -s -m probe "\$@"
LAUNCHER
chmod 755 "$prefix/bin/wmber-probe"

place() { mkdir -p "$(dirname "$root$2")"; cp "$1" "$root$2"; chmod 644 "$root$2"; }
place systemd/wmber-probe.service /etc/systemd/system/wmber-probe.service
place systemd/wmber-probe.sysusers /etc/sysusers.d/wmber-probe.conf
place firmware_config/60-wmber-probe.sysctl /etc/sysctl.d/60-wmber-probe.conf
for model in *.tflite; do
    if [ -f "$model" ]; then place "$model" "/usr/local/share/wmber-probe/$model"; fi
done
mkdir -p "$root/etc/wmber-probe"

echo "Installed in $prefix."
echo "Next, copy a profile from $here/firmware_config to /etc/wmber-probe/config.toml."
