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
