import csv
import io
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import ProbeError
from probe.lab.mos.curve import Scale
from probe.lab.mos.ratings import read_ratings
from probe.lab.sheet import read_sheet


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("sheets") / "sheet.csv"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_sheet(path, ["mos"], most_rows=3000)

    return read


@given(
    rows=st.lists(
        st.tuples(st.text('aé€,;|" ', max_size=6).map("x{}x".format), st.integers(100, 500)),
        min_size=1,
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t|"),
    decimal_mark=st.sampled_from(".,"),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\n\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    header=st.sampled_from([("clip", "mos"), ("Clip", "MOS"), (" clip ", "Mos", "")]),
    title=st.sampled_from([[], [["MOS"]], [["Séance, 3 mars", ""], ["", ""]]]),
    declared=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_cells(
    read, rows, delimiter, decimal_mark, line_end, encoding, quoting, header, title, declared
):
    saved = io.StringIO()
    body = [(clip, f"{mos / 100}".replace(".", decimal_mark)) for clip, mos in rows]
    writer = csv.writer(saved, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerows([*title, header, *body, ["", ""]])
    sheet = read(f"sep={delimiter}{line_end}" * declared + saved.getvalue(), encoding)
    cells = zip(sheet.texts("clip"), sheet.numbers("mos"), strict=True)
    assert list(cells) == [(clip, mos / 100) for clip, mos in rows]


def test_a_sep_line_may_name_any_separator(read):
    assert read("sep=:\nclip:mos\na:2,5\n").numbers("mos").tolist() == [2.5]


def test_a_repeated_header_is_no_row(read):
    assert read("clip,mos,\na,1,\nClip,MOS\nb,2\n").texts("clip") == ["a", "b"]


@pytest.mark.parametrize("stored", ["NFC", "NFD"])
def test_accented_names_from_excel_find_their_files(tmp_path, stored):
    clip = tmp_path / unicodedata.normalize(stored, "cœur d'été.ts")
    clip.touch()
    (tmp_path / "scores.csv").write_bytes("Clip;MOS\r\ncœur d'été.ts;4,5\r\n".encode("cp1252"))
    (found,) = read_ratings(tmp_path / "scores.csv", Scale()).files("clip")
    assert found.samefile(clip)


def test_a_name_in_another_code_page_is_refused_with_the_remedy(tmp_path):
    name = "фильм.ts"
    (tmp_path / name).touch()
    (tmp_path / "scores.csv").write_bytes(f"clip;mos\n{name};4\n".encode("cp1251"))
    with pytest.raises(ProbeError, match=r"line 2: there is no file .* save the sheet as UTF-8"):
        read_ratings(tmp_path / "scores.csv", Scale()).files("clip")


@pytest.mark.parametrize(
    ("last", "warning"),
    [
        ("NEWS", ""),
        ("news 2", ""),
        ("News.", "line 3: 'news.' and 'news' count as two names"),
        ("Average:", "line 3: 'average' counts as a clip; remove the row if it is a summary"),
    ],
)
def test_a_likely_slip_that_changes_the_result_is_named(tmp_path, caplog, last, warning):
    (tmp_path / "scores.csv").write_text(f"content,mos\nnews,4\n{last},3\n")
    read_ratings(tmp_path / "scores.csv", Scale())
    assert "".join(caplog.messages).partition(", ")[2] == warning


@pytest.mark.parametrize("cell", ["8 258", "8\xa0258,5", "1.234.567", "12 %", "8258 kbit/s"])
def test_a_column_of_formatted_numbers_is_not_left_out_in_silence(tmp_path, caplog, cell):
    (tmp_path / "scores.csv").write_text(f"codec;rate;psnr;mos\nh264;{cell};30;4\n", "utf-8")
    assert read_ratings(tmp_path / "scores.csv", Scale()).metric_columns() == ["psnr"]
    (warning,) = caplog.messages
    assert "'rate' is left out; to judge it, write numbers without units" in warning


REFUSED = {
    "stray quote": ('mos,note\n1,fine\n2,"odd\n3,fine\n', "line 3: a quote is never closed"),
    "long cell": ("mos,note\n1," + "x" * 70_000, "line 2: .* limit of 65,536 characters"),
    "cell of many lines": ('mos,note\n1,"' + "x\n" * 40_000 + '"', "line 2: .* limit of 65,536"),
    "long title": ("[\n" * 100_000 + "mos,note\n1,a\n", "no header row with mos near the top"),
    "rows": ("mos,note\n" + "1,a\n" * 3001, "over 3,000 rows, the limit"),
    "cells": ("mos" + ",a" * 29_999 + "\n1" * 201, "over 200 rows, the limit .* 30,000 columns"),
    "lines": ("mos,note\n1,a" + "\n" * 2_000_001, "limit of 2,000,000 lines"),
    "huge number": ("mos,note\n1,a\n1e300,b\n", r"line 3: 'mos' is '1e300', over the limit"),
    "many digits": ("mos,note\n" + "9" * 60_000 + "x,a\n", "line 2: .* write a plain number"),
}


@pytest.mark.parametrize(("text", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_runaway_sheet_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(ProbeError, match=cause):
        read(text).numbers("mos")
