"""Any receiver can send anything, in any order."""

import json
import random

import pytest
from jsonschema import Draft202012Validator

from probe.fleet.incidents import Grouper, LastWill
from probe.fleet.incidents.lines import json_line, readable_line
from probe.fleet.receiver import Moment
from probe.fleet.records import Removal, Status
from tests.support import ROOT
from tests.support.messages import NOW, report

SCHEMA = json.loads((ROOT / "docs/schemas/incident.schema.json").read_text())


def message(draw, now_s, seq):
    def usually(usual, *others):
        return usual if draw.random() < 0.9 else draw.choice(others)

    number = draw.randrange(10)
    device = f"box{number}"
    if draw.random() < 0.1:
        pace = draw.choice([(0, 0), (10, 0), (300, 1), (1, 300)])
        online = Status(device, True, usually("a", "b", None), *pace)
        return draw.choice([online, Status(device, False), LastWill(device), Removal(device)])
    is_bad = now_s % 60 < 15 and (number < 5 or now_s % 120 < 60)
    return report(
        usually(seq, 0, seq - 9, 2**53),
        device,
        boot=usually("a", "b", "c"),
        time=usually(NOW + now_s, 0, -(2**53), 2**53, NOW),
        duration=usually(4, 0, 300, 604_800),
        uptime_s=usually(now_s, 0, -1, 2**53),
        intervals=usually(1, 0, -1, 0.5, 30),
        spool_messages=usually(0, 9),
        service_id=usually(1, 2, None),
        state=usually("ok", "no_signal", "scrambled", "new"),
        idle=usually(False, True),
        label_region=usually(f"r{number // 5}", None, "", f"x{seq}"),
        **{} if usually(is_bad, True) else {"mos": 5, "damaged_frames": 0, "lost_frames": 0},
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_incident_is_valid_opens_once_keeps_its_scope_and_closes_once(seed):
    draw, grouper, news = random.Random(seed), Grouper(), []
    for seq in range(1000):
        now = Moment(seq / 3, NOW + seq / 3)
        grouper.take(message(draw, seq / 3, seq), now)
        news += grouper.advance(now, connected=draw.random() > 0.001)
    for number in range(10):
        grouper.take(Status(f"box{number}", False), now)
    for now_s in range(340, 1400, 5):
        news += grouper.advance(Moment(now_s, NOW + now_s))
    stories = {}
    for incident in news:
        Draft202012Validator(SCHEMA).validate(json.loads(json_line(incident)))
        assert incident.affected <= incident.watching
        assert incident.scope in readable_line(incident)
        stories.setdefault(incident.id, []).append(incident)
    assert stories
    for opened, closed in stories.values():
        assert (opened.state, closed.state) == ("open", "closed")
        assert (opened.scope, opened.labels) == (closed.scope, closed.labels)
        assert closed.start <= closed.end
