"""A fleet page's board on a clock that the test moves, and messages for it."""

import base64
import io
import json

from PIL import Image

from probe.fleet.decoding import decode
from probe.fleet.page.access import Access
from probe.fleet.page.app import make_app
from probe.fleet.page.board import Board
from probe.fleet.roster import RosterLimits
from tests.support.messages import NOW, report

CLEAN = {"mos": 5, "damaged_frames": 0, "lost_frames": 0, "continuity_errors": 0}


def jpeg(size=(64, 36), kind="JPEG"):
    file = io.BytesIO()
    Image.new("L", size, 128).save(file, kind)
    return file.getvalue()


def evidence_payload(image=None, **changes):
    fields = {"schema": 1, "alarm": "low_mos", "name": "Arte", "mos": 1.8}
    fields |= {"media_type": "image/jpeg", "picture": base64.b64encode(image or jpeg()).decode()}
    return json.dumps(fields | changes).encode()


class Stage:
    def __init__(self, clock, access=None):
        self.clock = clock
        self.board = Board(RosterLimits(), clock)
        self.problem = None
        self.app = make_app(self.board, access or Access(), lambda: self.problem)
        self._seqs = {}

    def report(self, device, **changes):
        """Clean, unless `changes` say otherwise, and dated now."""
        seq = self._seqs[device] = self._seqs.get(device, -1) + 1
        fields = {**CLEAN, "time": NOW + self.clock.elapsed_s, **changes}
        self.board.take(report(seq, device, **fields))

    def send(self, device, kind, payload):
        body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.board.take(decode(f"wmber/{device}/{kind}", body))

    def wait(self, seconds):
        for _ in range(seconds):
            self.clock.elapsed_s += 1
            self.board.advance(connected=True)

    def play(self, intervals, fleet):
        """`fleet` has each device's changes to a clean report."""
        for _ in range(intervals):
            for device, changes in fleet.items():
                self.report(device, **changes)
            self.wait(10)

    def get(self, address, **options):
        return self.app.test_client().get(address, **options)
