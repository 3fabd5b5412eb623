"""Queries over a database that the first release began and this collector went on with."""

import re
import time

from tests.fleet.storing import store, stored
from tests.fleet.test_chain import DASHBOARD, filled_in
from tests.support import ROOT
from tests.support.messages import report
from tests.support.mosquitto import wait_for

# As the first release wrote them, with the device, the boot and the time left open.
RELEASED = (
    "wmber,device={0},service_id=1031 seq=0.0,duration=10.0,video_pid=320.0,frames=250.0,"
    "damaged_frames=25.0,lost_frames=1.0,damaged_share=0.03,wmber=0.99,mos=2.0,"
    "continuity_errors=4.0,transport_errors=0.0,tuner_cnr_db=20.0,tuner_strength_dbm=-60.0,"
    "cpu_share=0.1,memory_bytes=1000.0,scored=1 {2}000000000\n"
    "wmber_service,device={0},service_id=1031,boot={1},codec=h264,method=measured,name=Arte,"
    "state=ok info=1 {2}000000000\n"
)
UPGRADED = "sim-000001"


def fill(database, start_archive):
    """One box has two old reports of MOS 2 and a merged one of 4. Another has an old one."""
    now = int(time.time())
    old = (UPGRADED, "a", now - 120), (UPGRADED, "b", now - 90), ("gone", "c", now - 90)
    query = [("db", "wmber")] if "db=" in database.write_url else []
    database.post("/write", query, "".join(RELEASED.format(*each) for each in old).encode())
    new = report(1, UPGRADED, boot="b", time=now - 60, mos=4, duration=30, intervals=3)
    store(start_archive(database.write_url), [new])
    stored(database, "wmber_service", "info", 4)
    scores = stored(database, "wmber", "mos", 4)
    assert len({str(each.tags) for each in scores}) == 2


def test_the_dashboard_reads_old_and_new_points_as_one(start_database, start_archive):
    database = start_database("-search.minStalenessInterval=10m")
    fill(database, start_archive)
    expected = {
        "Receivers reporting": [2],
        "Services without a score": [0],
        "Mean MOS": [3],
        "State": [1],
        "When packets were lost": [12],
    }
    panels = {panel["title"]: panel for panel in DASHBOARD["panels"]}

    def values(title):
        return [n for _, n in database.query(filled_in(panels[title]["targets"][0]["expr"]))]

    wait_for(lambda: all(map(values, expected)))
    assert {title: values(title) for title in expected} == expected


def test_the_manuals_influxql_reads_old_and_new_points_as_one(start_influxdb, start_archive):
    database = start_influxdb()
    fill(database, start_archive)
    manual = (ROOT / "docs/fleet.md").read_text().replace("'box'", f"'{UPGRADED}'")
    worst, states = map(database.query, re.findall(r"^SELECT .*", manual, re.MULTILINE))
    assert {each["tags"]["device"]: each["values"][0][1] for each in worst} == {
        UPGRADED: 16 / 5,
        "gone": 2,
    }
    assert [row[2:] for row in states[0]["values"]] == [["Arte", "ok"]] * 3
    (by_boot,) = database.query("SELECT count(info) FROM wmber_service WHERE boot = 'a'")
    assert by_boot["values"][0][1] == 1
