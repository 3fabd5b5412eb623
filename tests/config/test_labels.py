import argparse

import pytest

from probe.cli.daemon_options import add_daemon_options, daemon_config
from probe.errors import UsageError
from probe.fleet.labels import is_label


@pytest.fixture
def labels_of(tmp_path, monkeypatch):
    def read(table="", *options, **variables):
        path = tmp_path / "probe.toml"
        path.write_text(f'input = "udp://127.0.0.1:1234"\n{table}\n')
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        parser = argparse.ArgumentParser()
        add_daemon_options(parser)
        arguments = ["--config", str(path), *(f"--label={option}" for option in options)]
        return daemon_config(parser.parse_args(arguments)).labels

    return read


def test_the_layers_merge_by_name(labels_of, caplog):
    table = '[labels]\nregion = "file"\nmast = "file"\nmodel = 900\ntown = " Besan\u00e7on "'
    variables = {"WMBER_LABELS_REGION": "variable", "WMBER_LABELS_MAST": "variable"}
    labels = labels_of(table, "mast=a=b", "line_2=x", **variables, WMBER_LABELS_MODEL="")
    expected = {"region": "variable", "mast": "a=b", "model": "900", "town": "Besan\u00e7on"}
    assert labels == expected | {"line_2": "x"}
    assert not caplog.text


def test_the_largest_labels_are_ones_that_the_operator_reads(labels_of):
    labels = labels_of("[labels]", *(f"{first * 32}={'v' * 64}" for first in "abcdefgh"))
    assert [is_label(*label) for label in labels.items()] == [True] * 8


@pytest.mark.parametrize(
    ("table", "option", "message"),
    [
        ("labels.Region = 'a'", "a=b", "labels.Region: that is no name.*small letters"),
        ("labels.a.b = 'a'", "a=b", "no name for a label"),
        ("labels.a = ['a']", "a=b", "a table or a list; give a string"),
        ("labels.a = 1.10", "a=b", "give a string"),
        ("labels = 'a=b'", "a=b", r"write \[labels\]"),
        ("[label]\nregion = 'a'", "a=b", "did you mean 'labels.region'"),
        ("", "region", "write NAME=VALUE"),
        ("", "=south", "no name for a label"),
        ("", "a" * 33 + "=b", "no name for a label"),
        ("", "region=", "not empty"),
        ("", "region=" + "v" * 65, "up to 64 printable"),
        ("", "region=a\x1b[2J", "up to 64 printable"),
        ("\n".join(f"labels.{name} = 1" for name in "abcdefgh"), "i=1", "9 labels.*at most 8"),
    ],
)
def test_a_label_out_of_bounds_is_refused_with_its_cause(labels_of, table, option, message):
    with pytest.raises(UsageError, match=message):
        labels_of(table, option)


def test_a_likely_slip_is_named(labels_of, caplog):
    assert labels_of("[labels]\ninterval = 5", WMBER_LABEL_REGION="a") == {"interval": "5"}
    assert "did you mean WMBER_LABELS_REGION?" in caplog.text
    assert "'interval' is taken as a label" in caplog.text
