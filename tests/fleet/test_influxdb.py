"""InfluxDB's limits and partial writes, which VictoriaMetrics does not have."""

import time

import pytest

from probe.fleet.archive import Archive
from probe.fleet.database import Database, DatabaseSettings
from tests.fleet.storing import offer, store
from tests.support.messages import report
from tests.support.mosquitto import wait_for


def settle(url, messages):
    """Puts the messages in one batch. Returns how many were stored and refused, and the writes."""
    database, writes = Database(DatabaseSettings(url)), []
    archive = Archive(lambda body: writes.append(body) or database.write(body))
    offer(archive, messages, acknowledged := [])
    archive.start()
    archive.drain(60)
    archive.stop(60)
    archive.check()
    assert acknowledged == list(range(len(messages)))
    return archive.outcomes["stored"], archive.outcomes["refused"], len(writes)


def test_boot_tags_at_the_limit_do_not_keep_the_next_start_out(start_influxdb, start_archive):
    database = start_influxdb(data="max-values-per-tag = 20")

    def write_as_the_release(boots):
        lines = "".join(f"wmber_service,device=old,boot={n:016x} info=1\n" for n in boots)
        database.post("/write", [("db", "wmber")], lines.encode())

    write_as_the_release(range(20))
    with pytest.raises(OSError, match="400"):
        write_as_the_release([20])
    archive = start_archive(database.write_url)
    for start in range(25):
        store(archive, [report(boot=f"boot{start}", time=time.time())])
    assert archive.outcomes["stored"] == len(database.stored_reports()) == 25
    assert len(database.points("wmber_service", "info")) == 20 + 25


def test_only_what_is_beyond_retention_is_dropped_and_in_few_writes(start_influxdb, caplog):
    database = start_influxdb()
    database.query("CREATE RETENTION POLICY day ON wmber DURATION 1d REPLICATION 1 DEFAULT")
    now = time.time()
    ages_s = [2 * 86_400] * 300 + [60] * 200
    sent = [report(seq, time=now - age_s) for seq, age_s in enumerate(ages_s)]
    stored, refused, writes = settle(database.write_url, sent)
    assert (stored, refused) == (200, 300)
    assert sorted(database.stored_reports()) == [("box", seq) for seq in range(300, 500)]
    assert writes < 25
    assert caplog.text.count("points beyond retention policy") == 1


def test_a_full_database_goes_on_with_the_series_that_it_has(start_influxdb, caplog):
    database = start_influxdb(data="max-series-per-database = 2")
    now = time.time()
    settle(database.write_url, [report(0, "known", time=now)])
    sent = [report(seq, "new" if seq % 2 else "known", time=now) for seq in range(1, 401)]
    stored, refused, writes = settle(database.write_url, sent)
    assert sorted(database.stored_reports()) == [("known", seq) for seq in range(0, 401, 2)]
    assert stored + refused == 400
    assert refused >= 200
    assert writes < 50
    assert "max-series-per-database limit exceeded" in caplog.text


def test_a_field_that_another_writer_gave_another_type_costs_only_itself(start_influxdb, caplog):
    database = start_influxdb()
    database.post("/write", [("db", "wmber")], b'wmber,device=x frames=1i,lost_frames="none"')
    sent = [report(seq, 'a frames=1, "b"', time=time.time()) for seq in range(50)]
    assert settle(database.write_url, sent) == (50, 0, 3)
    assert len(database.points("wmber", "damaged_frames")) == 50
    assert "wmber has frames in another type" in caplog.text


def test_a_limit_on_the_body_is_found_and_kept_to(start_influxdb):
    database = start_influxdb(http="max-body-size = 30000")
    sent = [report(seq, time=time.time()) for seq in range(1000)]
    stored, refused, writes = settle(database.write_url, sent)
    assert (stored, refused, len(database.stored_reports())) == (1000, 0, 1000)
    assert writes < 25


@pytest.mark.parametrize(
    ("target", "remedy"),
    [
        ("/write", "add ?db=NAME"),
        ("/write?db=absent", "create it, or correct db="),
        ("/write?db=wmber&rp=absent", "create it, or correct rp="),
        ("/api/v2/write?bucket=wmber", "check the path"),
    ],
)
def test_a_wrong_url_is_named_and_drops_nothing(
    start_influxdb, start_archive, caplog, target, remedy
):
    archive = start_archive(f"http://{start_influxdb().address}{target}")
    offer(archive, [report(time=time.time())], acknowledged := [])
    wait_for(lambda: archive.write_failures >= 2)
    assert remedy in caplog.text
    assert acknowledged == []
