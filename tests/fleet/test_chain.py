"""The probe, Mosquitto, `collect` and the databases together, with the dashboard's queries."""

import json
import re
import time
from collections import defaultdict

import pytest

from probe.lab.streams.demo import make_stream
from probe.telemetry.broker import BrokerSettings, make_client
from tests.fleet.storing import store, stored
from tests.support import ROOT
from tests.support.messages import publish, report
from tests.support.mosquitto import wait_for
from tools.fleet.servers import holds_within
from tools.fleet.simulate import simulate

DASHBOARD = json.loads((ROOT / "tools/fleet/dashboard.json").read_text())


@pytest.fixture
def overheard(broker):
    """Every payload on the broker, by kind."""
    payloads, subscribed = defaultdict(list), []
    client = make_client(BrokerSettings(broker.url), "witness")
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, message: payloads[message.topic.split("/")[-1]].append(
        json.loads(message.payload)
    )
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#", qos=1)
    client.loop_start()
    wait_for(lambda: subscribed)
    yield payloads
    client.disconnect()
    client.loop_stop()


def test_the_score_that_a_probe_sends_is_read_back(
    tmp_path,
    cli,
    broker,
    overheard,
    start_database,
    start_influxdb,
    start_collect,
    schemas,
    promtool,
):
    intact, damaged, config = (tmp_path / name for name in ("in.ts", "out.ts", "probe.toml"))
    intact.write_bytes(make_stream(frames=75))
    assert cli("impair", intact, damaged, "--loss", "0.05").returncode == 0
    config.write_text("[alarms]\nraise_after = 1\n")
    database = start_database()
    collect = start_collect(broker.url, "--database", database.write_url, "--silent-after", "900")
    influxdb = start_influxdb()
    start_collect(broker.url, "--database", influxdb.write_url).subscribed()
    collect.subscribed()

    options = "--device-id", "box", "--interval", 1, "--state-dir", tmp_path, "--config", config
    run = cli("run", "--input", damaged, "--broker", broker.url, *options)
    assert run.returncode == 0, run.stderr
    wait_for(lambda: [status["online"] for status in overheard["status"]] == [True, False])

    for kind, validator in schemas.items():
        assert overheard[kind], f"no {kind} was sent"
        for message in overheard[kind]:
            validator.validate(message)
    reports = overheard["report"]
    wait_for(lambda: len(database.stored_reports()) == len(reports))
    sent = {round(r["time"] * 1000): r["mos"] for r in reports if r["mos"] is not None}
    assert min(sent.values()) < 3
    selector = f'wmber_mos{{device="box",service_id="{reports[-1]["service_id"]}"}}'
    # The database shows a point a little after it accepts it.
    count = f"count_over_time({selector}[1h])"
    wait_for(lambda: [points for _, points in database.query(count)] == [len(sent)])
    wait_for(lambda: len(influxdb.stored_reports()) == len(reports))
    for each in (database, influxdb):
        scores = {point.time_ms: point.value for point in each.points("wmber", "mos")}
        assert scores == pytest.approx(sent)
    ((_, worst),) = database.query(f"min_over_time({selector}[1h])")
    assert worst == pytest.approx(min(sent.values()))
    wait_for(lambda: collect.total("wmber_receivers", presence="offline"))
    last = [reports[-1]["mos"]] if reports[-1]["mos"] else []
    assert [sample.value for sample in collect.samples("wmber_mos")] == last
    page = collect.get("/metrics")
    promtool("check", "metrics", text=page)
    alerted_on = set(re.findall(r"wmber_\w+", (ROOT / "tools/fleet/alerts.yml").read_text()))
    assert "wmber_mos" in alerted_on
    assert alerted_on <= set(re.findall(r"# TYPE (\w+)", page))


def filled_in(query):
    query = re.sub(r"\$__(rate_)?interval", "10m", query)
    return query.replace("$device", "sim-000001").replace("$label", "label_region")


def dashboard_queries(with_collector_row):
    for panel in DASHBOARD["panels"]:
        if panel["type"] == "row" and "/metrics" in panel["title"] and not with_collector_row:
            return
        for target in panel.get("targets", ()):
            yield filled_in(target["expr"])


def test_the_dashboard_has_no_gaps_between_a_quiet_receiver_s_stored_reports(
    start_database, start_archive
):
    database, began = start_database(), int(time.time()) - 1000
    fields = {"mos_overall": 4, "cpu_share": 0.1, "label_region": "south"}
    ends = [*range(0, 300, 10), 600, 610, 910]
    sent = [report(n, "sim-000001", time=began + end, **fields) for n, end in enumerate(ends)]
    store(start_archive(database.write_url), sent)
    stored(database, "wmber", "mos", len(sent))
    period = [("start", began + 10), ("end", began + 910), ("step", 10)]
    titles = "Receivers reporting", "Mean MOS", "Overall MOS by $label", "State", "Probe CPU"
    panels = {panel["title"]: panel for panel in DASHBOARD["panels"]}

    def points(title):
        query = filled_in(panels[title]["targets"][0]["expr"])
        answer = json.loads(database.get("/api/v1/query_range", [("query", query), *period]))
        return [len(series["values"]) for series in answer["data"]["result"]]

    wait_for(lambda: all(map(points, titles)))
    assert [points(title) for title in titles] == [[91]] * len(titles)


@pytest.mark.parametrize("fed_by", ["scraping", "writing"])
def test_every_dashboard_query_returns_data(
    tmp_path, broker, start_database, start_collect, promtool, fed_by
):
    look_back = "-search.minStalenessInterval=10m"
    database = start_database(look_back)
    collect = start_collect(broker.url, "--database", database.write_url, "--silent-after", "900")
    collect.subscribed()
    simulate(BrokerSettings(broker.url), receivers=20, interval_s=0.1, intervals=3)
    publish(broker, ("wmber/gone/status", b'{"online": false}'))
    if fed_by == "scraping":
        job = {"job_name": "wmber", "scrape_interval": "1s"}
        job["static_configs"] = [{"targets": [collect.address]}]
        (tmp_path / "scrape.yml").write_text(json.dumps({"scrape_configs": [job]}))
        database = start_database(look_back, f"-promscrape.config={tmp_path / 'scrape.yml'}")
    queries = list(dashboard_queries(with_collector_row=fed_by == "scraping"))
    assert len(queries) > 35
    holds_within(60, lambda: all(map(database.query, queries)))
    assert [query for query in queries if not database.query(query)] == []
    # MetricsQL accepts more than PromQL does.
    rules = [{"record": f"query_{n}", "expr": query} for n, query in enumerate(queries)]
    (tmp_path / "queries.yml").write_text(json.dumps({"groups": [{"name": "q", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "queries.yml")
