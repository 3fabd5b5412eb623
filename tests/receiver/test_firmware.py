"""The files in systemd/ and firmware_config/."""

import re
import shutil
import subprocess

import pytest

from probe.config.load import load_config
from tests.support import ROOT

UNITS = sorted({ROOT / "systemd" / "wmber-probe.service", *(ROOT / "systemd").glob("*.service")})


def analyze(*arguments):
    if shutil.which("systemd-analyze") is None:
        pytest.skip("needs the systemd package")
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


@pytest.mark.parametrize("unit", UNITS, ids=lambda unit: unit.name)
def test_a_unit_is_valid_and_confined(unit):
    verdict = analyze("verify", unit)
    assert verdict.returncode == 0, verdict.stderr
    assert unit.name not in verdict.stderr
    security = analyze("security", "--offline=true", unit).stdout
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", security)[1]) <= 1.4


@pytest.mark.parametrize(("name", "kind"), [("dvb-t", "dvb"), ("iptv", "rtp"), ("enigma2", "http")])
def test_a_profile_loads_also_with_its_suggestions_enabled(tmp_path, name, kind):
    profile = ROOT / "firmware_config" / f"{name}.toml"
    assert load_config(profile, {}, {}).input.kind == kind
    enabled = tmp_path / profile.name
    enabled.write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", profile.read_text()))
    assert load_config(enabled, {}, {}).delivery.broker.tls
