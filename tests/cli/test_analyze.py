import io
import json
import os

import av
import numpy as np
import pytest

from probe.cli.main import main
from tests.support.video import FRAMES, intact, with_burst
from tools import streams


@pytest.fixture
def damaged(tmp_path):
    lost = streams.pictures(intact())[45].packets
    path = tmp_path / "damaged.ts"
    path.write_bytes(with_burst(streams.without_packets(intact(), lost), 21))
    return path


def test_the_summary_the_frames_and_the_maps_tell_one_story(cli, damaged, tmp_path):
    lines, archive = tmp_path / "frames.jsonl", tmp_path / "maps.npz"
    result = cli("analyze", damaged, "--json", "--frames", lines, "--maps", archive, "--no-faces")
    assert (result.returncode, result.stderr) == (0, "")
    summary, maps = json.loads(result.stdout), np.load(archive)
    frames = [json.loads(line) for line in lines.read_text().splitlines()]
    (service,) = summary["services"]
    assert (summary["schema"], summary["transport"]["continuity_errors"]) == (1, 2)
    assert (service["frames"], service["lost_frames"], service["state"]) == (FRAMES, 1, "ok")
    assert service["wmber"] == pytest.approx(np.mean([frame["wmber"] for frame in frames]))
    assert maps["pts"].tolist() == [frame["pts"] for frame in frames]
    assert maps["damage"].shape == maps["saliency"].shape == (FRAMES, 8, 12)
    shares = [frame["damaged_share"] for frame in frames]
    assert maps["damage"].mean((1, 2)).tolist() == pytest.approx(shares)
    assert maps["saliency"][0].std() > 0 == shares[0]


def test_the_table_shows_the_score(damaged, capsys):
    main(["analyze", str(damaged), "--json"])
    mos = json.loads(capsys.readouterr().out)["services"][0]["mos"]
    assert main(["analyze", str(damaged)]) == 0
    assert f"{mos:.2f}" in capsys.readouterr().out


def test_a_name_that_the_terminal_cannot_show_does_not_stop_the_table(cli, tmp_path):
    named = tmp_path / "named.ts"
    with av.open(io.BytesIO(intact())) as source, av.open(str(named), "w") as target:
        target.metadata["service_name"] = "Télé"
        stream = target.add_stream_from_template(source.streams.video[0])
        for packet in filter(lambda each: each.size, source.demux()):
            packet.stream = stream
            target.mux(packet)
    result = cli("analyze", named, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (result.returncode, "T?l?" in result.stdout) == (0, True)


@pytest.mark.parametrize(
    ("content", "options", "status", "cause"),
    [
        (None, [], 1, "input.ts"),
        (b"", [], 1, "empty"),
        (b"minutes of the meeting\n" * 99, [], 1, "video"),
        (intact(), ["--service", "9"], 1, "choose one of 1"),
        (intact(), ["--decode", "sometimes"], 2, "on-loss"),
        (intact(), ["--frames", "input.ts"], 2, "named twice"),
        (intact(), ["--maps", "nowhere/maps.npz"], 1, "directory"),
        (intact(), ["--mos-table", "absent.json"], 2, "absent.json"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_mistake_gets_one_line_and_its_status(cli, tmp_path, content, options, status, cause):
    if content is not None:
        (tmp_path / "input.ts").write_bytes(content)
    result = cli("analyze", "input.ts", "--face-model", "absent", *options, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, result.stdout, cause in line) == (status, "", True)
