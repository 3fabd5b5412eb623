"""Messages with only the fields that every version of the probe sends."""

import json
import time

from paho.mqtt import publish as paho_publish

from probe.fleet.decoding import decode

NOW = 1_800_000_000
HOSTILE_NAME = '<b>[red]"A\'s", x=1 \\\nnext\x1b[2J\ud800 é\\'
HOSTILE_NAME_SHOWN = '<b>[red]"A\'s", x=1 \\\\nnext\\x1b[2J\\ud800 é\\'


def payload(seq=0, **changes):
    fields = {
        "schema": 1,
        "device": "box",
        "boot": "first",
        "seq": seq,
        "time": NOW + 10 * seq if isinstance(seq, int) else NOW,
        "duration": 10,
        "service_id": 1031,
        "name": "Arte",
        "video_pid": 320,
        "codec": "h264",
        "state": "ok",
        "frames": 250,
        "damaged_frames": 25,
        "lost_frames": 1,
        "damaged_share": 0.03,
        "wmber": 0.99,
        "mos": 3.5,
        "method": "measured",
        "continuity_errors": 4,
        "transport_errors": 0,
    }
    return json.dumps(fields | changes).encode()


def report(seq=0, device="box", **changes):
    return decode(f"wmber/{device}/report", payload(seq, **changes))


def fresh(device, seq=0, **changes):
    """A topic and a report that is dated now."""
    return f"wmber/{device}/report", payload(seq, **{"time": time.time(), **changes})


def publish(broker, *messages, retain=False, **options):
    """Returns when the broker has acknowledged each (topic, payload)."""
    batch = [(topic, body, 1, retain) for topic, body in messages]
    paho_publish.multiple(batch, "127.0.0.1", broker.port, **options)
