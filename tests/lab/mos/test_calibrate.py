"""`calibrate` and `evaluate` on a panel whose true curve is known."""

import json
import math

import numpy as np
import pytest

from probe.cli.main import main
from probe.quality.mos_table import load_table
from tests.support.video import intact, with_burst


def true_mos(share):
    return 1.2 - 0.55 * math.log(share)


def panel(seed=0):
    random = np.random.default_rng(seed)
    return [
        (content, f"{share:.5f}", f"{true_mos(share) + random.normal(0, 0.1):.2f}")
        for content in ("news", "football", "film", "cartoon")
        for share in np.exp(random.uniform(-6, -0.5, 12))
    ]


def sheet(rows, header=("content", "damaged_share", "mos")):
    return "".join(",".join(row) + "\n" for row in (header, *rows))


@pytest.fixture
def calibrate(tmp_path, capsys):
    def run(content, *options, name="table", refused=False):
        scores, table = tmp_path / "scores.csv", tmp_path / f"{name}.json"
        scores.write_bytes(content if isinstance(content, bytes) else content.encode())
        status = main(["calibrate", str(scores), "-o", str(table), *map(str, options)])
        errors = capsys.readouterr().err
        assert bool(status) == refused, errors
        return errors if refused else load_table(table)

    return run


def test_the_table_recovers_the_curve_and_its_noise(calibrate):
    table = calibrate(sheet(panel()), "--source", "the evening panel")
    for share in (0.005, 0.03, 0.2):
        mos, uncertainty = table.look_up(share)
        assert (mos, 0.05 < uncertainty < 0.25) == (pytest.approx(true_mos(share), abs=0.15), True)
    assert (table.input.measure, table.provenance["source"]) == (
        "damaged_share",
        "the evening panel",
    )


def test_any_scale_gives_the_same_curve(calibrate):
    annoyance = [(c, share, f"{(5 - float(mos)) * 25:.2f}") for c, share, mos in panel()]
    assert calibrate(sheet(annoyance), "--scale", 100, 0) == calibrate(sheet(panel()))


def test_scores_can_be_added_later(calibrate, tmp_path):
    calibrate(sheet(panel(0)), name="first")
    extended = calibrate(sheet(panel(1)), "--extend", tmp_path / "first.json")
    assert extended.points == calibrate(sheet(panel(0) + panel(1))).points


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "Panel of March,,\n,,\n" + text.replace("\nfilm", "\n\n,,\nfilm"),
        lambda text: text.upper().replace("DAMAGED_SHARE", "Damaged share"),
        lambda text: text.replace("film", "\N{FULLWIDTH LATIN SMALL LETTER F}ilm", 1),
    ],
    ids=[
        "byte-order mark",
        "UTF-16",
        "decimal commas",
        "title and empty rows",
        "capitals",
        "wide letters",
    ],
)
def test_a_spreadsheets_file_gives_the_same_table(calibrate, save):
    assert calibrate(save(sheet(panel()))) == calibrate(sheet(panel()))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("film", "0.1", "good"), "plain number"),
        (("film", "0.1", "7"), "outside 1 to 5"),
        (("film", "", "3"), "empty"),
        (("film", "0", "1", "3", "5"), "more cells"),
    ],
)
def test_a_faulty_row_is_named_by_its_line(calibrate, row, cause):
    message = calibrate(sheet([*panel()[:5], row, *panel()[5:]]), refused=True)
    assert "line 7" in message
    assert cause in message


def test_scores_that_rise_with_damage_are_refused(calibrate):
    message = calibrate(sheet(panel()), "--scale", 5, 1, refused=True)
    assert "do not fall as damage rises; check them, and --scale" in message


def test_clips_are_analysed_and_the_table_then_gives_their_scores(calibrate, tmp_path, capsys):
    stream, rows = intact(), []
    for index, picture in enumerate((57, 45, 41, 22, 21, 1)):
        stream = with_burst(stream, picture, 1)
        (tmp_path / f"{index}.ts").write_bytes(stream)
        rows.append((f"{index}.ts", str(4.5 - index / 2)))
    assert calibrate(sheet(rows, ("clip", "mos"))).input == load_table().input
    main(["analyze", str(tmp_path / "2.ts"), "--json", "--mos-table", str(tmp_path / "table.json")])
    assert json.loads(capsys.readouterr().out)["services"][0]["mos"] == pytest.approx(3.5, abs=0.5)


def test_evaluate_tells_a_metric_from_noise_and_draws_both(tmp_path, capsys):
    noise = np.random.default_rng(1).uniform(20, 40, 48)
    rows = [(*row, f"{value:.2f}") for row, value in zip(panel(), noise, strict=True)]
    scores, plot = tmp_path / "scores.csv", tmp_path / "plot.png"
    scores.write_text(sheet(rows, ("content", "damaged_share", "mos", "dice")))
    assert main(["evaluate", str(scores), "--json", "--plot", str(plot)]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert len({(each["metric"], each["mapping"], each["validation"]) for each in results}) == 8
    assert max(each["pearson"] for each in results if each["metric"] == "dice") < 0.5
    assert min(each["pearson"] for each in results if each["metric"] != "dice") > 0.97
    assert plot.read_bytes().startswith(b"\x89PNG")
