"""`python -m tests.golden` records today's results as the golden values.

It encodes a stream only if its file is missing.
"""

import json

from tests.golden import cases

DECIMALS = 5


def rounded(record):
    return json.loads(json.dumps(record), parse_float=lambda text: round(float(text), DECIMALS))


for name in cases.STREAMS:
    if not cases.stream_path(name).exists():
        cases.stream_path(name).write_bytes(cases.make_stream(name))
    records = [
        {"loss": loss, "mode": mode, **rounded(cases.observe(stream, mode))}
        for loss, stream in cases.spoilt_streams(name).items()
        for mode in cases.MODES
    ]
    lines = [{"decoder_checksum": cases.decoder_checksum(name)}, *records]
    text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in lines)
    path = cases.values_path(name)
    unchanged = path.exists() and path.read_text() == text
    path.write_text(text)
    print(f"{name}: {len(records)} records, {'unchanged' if unchanged else 'rewritten'}")
