import json
from pathlib import Path

import pytest

from probe.errors import UsageError
from probe.quality.mos_table import MosInput, load_table, table_text
from tests.support.video import intact, scores

VERSION_1 = Path(__file__).with_name("mos_table_v1.json")


@pytest.mark.parametrize(
    ("impairment", "expected"), [(0, (5, 0.2)), (0.05, (4, 0.3)), (0.5, (2, 0.6)), (2, (1.25, 0.6))]
)
def test_a_table_of_version_1_interpolates_and_then_falls_toward_one(impairment, expected):
    table = load_table(VERSION_1)
    assert table.input == MosInput("wmber_normalised", "worst", 0.5)
    assert table.look_up(impairment) == pytest.approx(expected)


def test_the_pipeline_uses_the_table_that_it_is_given():
    result = scores(intact(), mos_table=VERSION_1)
    assert (result.mos, result.mos_uncertainty) == (5, 0.2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_table_opens_whole(tmp_path, encoding):
    path = tmp_path / "table.json"
    path.write_text(table_text(load_table()), encoding=encoding, newline="\r\n")
    assert load_table(path) == load_table()


def test_the_default_table_says_what_it_rests_on_and_holds_no_scores():
    provenance = load_table().provenance
    assert (provenance["clips"], "scores" in provenance) == (90, False)
    assert "research use" in provenance["source"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2"),
        ('"mos": 3,', '"mos": 1.5,', "point 3"),
        ('"mos": 3,', '"mos": NaN,', "point 2"),
        ('"impairment": 0,', '"impairment": 0.01,', "first point"),
        ('"worst"', '"best"', "pooling"),
        ('"points": [', '"points": ', "line 8"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(tmp_path, old, new, message):
    path = tmp_path / "table.json"
    path.write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(UsageError, match=message):
        load_table(path)


@pytest.mark.parametrize(
    ("impairment", "expected"), [(-1, (5, 0.2)), (0.1, (3, 0.4)), (0.2, (2.75, 0.45))]
)
def test_a_look_up_takes_the_two_points_around_it_and_never_passes_the_first(impairment, expected):
    assert load_table(VERSION_1).look_up(impairment) == pytest.approx(expected)


def test_a_saved_table_has_one_point_to_a_line():
    assert '    {"impairment": 0.1, "mos": 3.0, "uncertainty": 0.4},' in table_text(
        load_table(VERSION_1)
    ).split("\n")


def point(impairment=1, mos=1, uncertainty=0):
    return {"impairment": impairment, "mos": mos, "uncertainty": uncertainty}


def after_the_first(*points):
    return {"points": [point(0, 5), *points]}


def recipe(**changes):
    return {"input": {"measure": "wmber", "pooling": "mean", "loss_exponent": 0} | changes}


def table_with(directory, changes):
    path = directory / "table.json"
    path.write_text(json.dumps(json.loads(VERSION_1.read_text()) | changes))
    return path


def test_two_points_and_values_at_their_limits_are_accepted(tmp_path):
    changes = after_the_first(point(uncertainty=4)) | recipe(loss_exponent=2)
    table = load_table(table_with(tmp_path, changes))
    assert (table.input, table.look_up(0.5)) == (MosInput("wmber", "mean", 2), (3, 2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": "other"}, "'format' is not 'wmber-probe-mos-table'"),
        ({"version": 0}, "'version' is 0, outside 1 to inf"),
        ({"version": "1"}, "'version' is '1', not a number"),
        ({"version": True}, "'version' is True, not a number"),
        ({"provenance": []}, "'provenance' is not an object"),
        ({"input": {}}, "'measure' is missing"),
        ({"input": ["measure"]}, "'measure' is missing"),
        (recipe(measure="psnr"), "'measure' is 'psnr', not one of visible_share, "),
        (recipe(pooling=["mean"]), "'pooling' is ['mean'], not one of mean, worst, "),
        (recipe(loss_exponent=-0.1), "'loss_exponent' is -0.1, outside 0 to 2"),
        (recipe(loss_exponent=2.1), "'loss_exponent' is 2.1, outside 0 to 2"),
        ({"points": 2}, "'points' is not a list of at least two points"),
        (after_the_first(), "'points' is not a list of at least two points"),
        (after_the_first(7), "at point 2, 'impairment' is missing"),
        (after_the_first(point(-1)), "at point 2, 'impairment' is -1, outside 0 to inf"),
        (after_the_first(point(float("inf"))), "at point 2, 'impairment' is inf, not a number"),
        (after_the_first(point(mos=10**299)), "at point 2, 'mos' is 1e+299, outside 1 to 5"),
        (after_the_first(point(mos=0.9)), "at point 2, 'mos' is 0.9, outside 1 to 5"),
        (after_the_first(point(mos=5.1)), "at point 2, 'mos' is 5.1, outside 1 to 5"),
        (after_the_first(point(uncertainty=4.1)), "'uncertainty' is 4.1, outside 0 to 4"),
        (after_the_first(point(0)), "at point 2, 'impairment' must rise and 'mos' must fall"),
        (after_the_first(point(mos=5)), "at point 2, 'impairment' must rise and 'mos' must fall"),
    ],
)
def test_a_refusal_names_the_file_the_member_and_the_remedy(tmp_path, changes, cause):
    path = table_with(tmp_path, changes)
    with pytest.raises(
        UsageError, match=r"make a MOS table with 'wmber-probe calibrate'$"
    ) as error:
        load_table(path)
    assert str(error.value).startswith(f"{path}: ")
    assert cause in str(error.value)


@pytest.mark.parametrize("text", [None, "", "7", "[" * 100_000], ids=lambda text: f"{text!r:.8}")
def test_a_file_that_is_absent_or_holds_no_table_is_a_usage_error(tmp_path, text):
    path = tmp_path / "table.json"
    if text is not None:
        path.write_text(text)
    with pytest.raises(UsageError, match=r"table\.json"):
        load_table(path)
