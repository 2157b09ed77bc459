"""Sheets of annotations, as people make them."""

import datetime
import subprocess
import sys
import warnings

import openpyxl
import pandas as pd
import pytest

import cnblocks as cnb

CELLS, SITES = ["AACC-1", "AAGG-1", "TTAA-1"], ["ovary", "ovary", "bowel"]


def calls(cells=CELLS, **columns):
    return pd.DataFrame({"cell": cells, "chr": 1, "start": 1, "end": 900, "state": 2, **columns})


def joined(tmp_path, text, table=None):
    (tmp_path / "sheet.txt").write_text(text)
    return cnb.io.read(calls() if table is None else table, obs=tmp_path / "sheet.txt").obs


def rows(template):
    cases = zip(CELLS, SITES, strict=True)
    return "".join(template.format(cell=cell, bare=cell[:-2], site=site, i=i) for i, (cell, site) in enumerate(cases))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (rows("{cell}\t{site}\n"), ["column_2"]),
        ("CCCC-1\tliver\n" + rows("{cell}\t{site}\n"), ["column_2"]),
        ("cell,site\nCCCC-1,liver\nblank,none\n" + rows("{cell},{site}\n"), ["site"]),
        (",,,gini,site\n" + rows("{cell},,,0.2,{site}\n"), ["gini", "site"]),
        (",barcode,,site\n" + rows("{i},{cell},x,{site}\n"), ["column_3", "site"]),
        ('"site"\n' + rows('"{cell}" "{site}"\n'), ["site"]),
        ("gini\tsite\n" + rows("{cell}\t0.{i}\t{site}\n"), ["gini", "site"]),
        ("Study 7\nExported,by Ann\n\nwell id,barcode,site\n" + rows("A{i},{cell},{site}\n"), ["well id", "site"]),
        ("Our cells,\nwell,site\n" + rows("{cell},{site}\n") + "Total: 3\n", ["site"]),
        ("# made today\n#cell\tsite\n" + rows("{cell}\t{site}\n"), ["site"]),
        ("barcode,site\n" + rows("{bare},{site}\n"), ["site"]),
        ("barcode,site\n" + rows("{bare}.1,{site}\n") + "AACC.2,liver\n", ["site"]),
        ("cell,note,site\n" + rows('{cell},"two\nlines; and, more\n",{site}\n'), ["note", "site"]),
        ("cell,note,site\n" + rows("{cell},a; b,{site}\n"), ["note", "site"]),
        ("cell\tnote\tsite\n" + rows("{cell}\tx\t{site}\n").replace("x", '"open', 1), ["note", "site"]),
    ],
)
def test_every_form_of_sheet_gives_each_cell_its_row(tmp_path, text, columns):
    obs = joined(tmp_path, text)
    assert (list(obs.columns), list(obs.iloc[:, -1])) == (columns, SITES)


def test_a_stray_tab_does_not_become_the_delimiter(tmp_path):
    obs = joined(tmp_path, 'cell,site\nAACC-1\t,ovary\nAAGG-1,ovary\nTTAA-1,"bowel"\n')
    assert list(obs["site"]) == SITES


def test_names_as_r_spells_them_and_barcodes_with_the_suffix_in_the_sheet_only(tmp_path):
    assert list(joined(tmp_path, "cell,n\nX1.A01,1\nX1.A02,2\n", calls(["1-A01", "1-A02"]))["n"]) == [1, 2]
    assert list(joined(tmp_path, "cell,n\nAACC-1,1\nAAGG-1,2\n", calls(["AACC", "AAGG"]))["n"]) == [1, 2]


@pytest.mark.parametrize(("cells", "name"), [(["AACC-1", "AACC-2"], "AACC"), (["AACC-1"], "AACC-2")])
def test_barcodes_of_different_runs_are_not_confused(tmp_path, cells, name):
    with pytest.raises(ValueError, match="no column holds"):
        joined(tmp_path, f"cell,site\n{name},liver\n", calls(cells))


def test_a_sheet_may_have_a_row_for_each_sample(tmp_path):
    sheet = "tumour,site\ns1,ovary\ns10,bowel\ns2,liver\n"
    assert list(joined(tmp_path, sheet, calls(sample_id=["s1", "s1", "s10"]))["site"]) == SITES
    obs = joined(tmp_path, sheet, calls(["s1-R03-C08", "s1-R03-C09", "s10-R03-C08"]))
    assert (list(obs["tumour"]), list(obs["site"])) == (["s1", "s1", "s10"], SITES)


def test_several_rows_of_a_sample_give_what_they_share(tmp_path):
    sheet = "sample_id,library,site\ns1,A95,ovary\ns1,B07,ovary\ns2,C11,bowel\n"
    with pytest.warns(UserWarning, match="several rows for 's1', which differ in 'library'"):
        obs = joined(tmp_path, sheet, calls(sample_id=["s1", "s1", "s2"]))
    assert (list(obs["site"]), list(obs["library"].isna())) == (SITES, [True, True, False])


def test_a_cell_whose_name_holds_its_library_gets_that_row(tmp_path):
    sheet = "sample,library,run\ns1,A95,1\ns1,B07,2\ns2,C11,3\n"
    assert list(joined(tmp_path, sheet, calls(["s1-A95-R03", "s1-B07-R03", "s2-C11-R03"]))["run"]) == [1, 2, 3]


def test_a_sheet_of_other_cells_is_not_joined_by_their_samples(tmp_path):
    with pytest.raises(ValueError, match="no column holds"):
        joined(tmp_path, "cell,sample_id,site\nx,s1,liver\ny,s1,liver\n", calls(sample_id="s1"))


def test_numbers_match_samples_only_under_their_own_heading(tmp_path):
    table = calls(passage=[1, 1, 2])
    assert list(joined(tmp_path, "passage,site\n1,ovary\n2,bowel\n", table)["site"]) == SITES
    with pytest.raises(ValueError, match="no column holds"):
        joined(tmp_path, "rank,site\n1,ovary\n2,bowel\n", table)


@pytest.mark.parametrize(
    ("delimiter", "texts", "other", "values"),
    [
        (",", ["1.1", "1.10", "1.2"], "a", ["1.1", "1.10", "1.2"]),
        (",", ["1.10", "1.20", "1.25"], "a", [1.1, 1.2, 1.25]),
        (",", ["0.5", "0.50", "1e-3"], "a", [0.5, 0.5, 0.001]),
        (",", ["1,234", "12", "999,000"], "a", [1234, 12, 999_000]),
        ("\t", ["1,234,567", "1,234.5", "7"], "a", [1_234_567, 1234.5, 7]),
        (";", ["1.234.567", "1.234,5", "7"], "a", [1_234_567, 1234.5, 7]),
        (";", ["1.234", "12", "999.000"], "0,5", [1234, 12, 999_000]),
        ("\t", ["1,234", "12", "0,500"], "a", [1.234, 12, 0.5]),
        ("\t", ["1,234", "12", "2,500"], "0.5", [1234, 12, 2500]),
        (";", ["1 234", "1'234'567", "1\xa0000"], "a", [1234, 1_234_567, 1000]),
        (",", ["12345678901234567891", "12345678901234567892", "1"], "a", None),
    ],
)
def test_numbers_are_numbers_and_labels_stay_labels(tmp_path, delimiter, texts, other, values):
    table = pd.DataFrame({"cell": CELLS, "value": texts, "other": other})
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert list(joined(tmp_path, table.to_csv(sep=delimiter, index=False))["value"]) == (values or texts)


@pytest.mark.parametrize(("delimiter", "value"), [("\t", 1234), (";", 1.234)])
def test_a_comma_that_could_mean_either_is_pointed_out(tmp_path, delimiter, value):
    with pytest.warns(UserWarning, match="'1,234' in the column 'reads' is read as"):
        assert joined(tmp_path, f"cell{delimiter}reads\nAACC-1{delimiter}1,234\n")["reads"].iloc[0] == value


def test_a_workbook_is_read_from_the_sheet_that_names_the_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("cells")
    for row in [["Table S2"], [], ["cell", "region", "reads", "taken", "passed"]]:
        sheet.append([None, *row])
    for i, (cell, region) in enumerate(zip(CELLS, ["1.1", "1.10", "1.2"], strict=True)):
        sheet.append([None, cell, region, 1_500_000.0 + i, datetime.date(2024, 1, 9 + i), i > 0])
    book.save(tmp_path / "cells.xlsx")
    obs = cnb.io.read(calls(), obs=tmp_path / "cells.xlsx").obs
    assert obs.iloc[1].to_dict() == {"region": "1.10", "reads": 1_500_001, "taken": "2024-01-10", "passed": True}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"PK\x03\x04 and no more", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "workbook"),
        (b"cell,age,site\nAACC-1,4,ovary\nAAGG-1,4,ovary\nTTAA-1,4", "line 4: found 2 fields"),
        (b"cell,site\nAACC-1,ovary\nAAGG-1,ovary\nTTAA-1,ovary, left\n", "line 4: found 3 fields"),
        (b"cell,site\nAACC-1,ovary, left\nAAGG-1,ovary, right\nTTAA-1,ovary\n", "line 2: found 3 fields"),
        (b"", "no column holds"),
    ],
)
def test_a_broken_sheet_is_refused(tmp_path, content, message):
    (tmp_path / "sheet").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        cnb.io.read(calls(), obs=tmp_path / "sheet")


def test_calls_with_a_line_break_in_a_field_are_refused_without_a_crash(tmp_path):
    (tmp_path / "calls.csv").write_text(
        "cell,chr,start,end,state,note\n" + "a,1,1,900,2,x\n" * 9 + 'b,1,1,900,2,"x\ny"\n'
    )
    command = [sys.executable, "-m", "cnblocks", "fit", tmp_path / "calls.csv", "-o", tmp_path / "out.h5ad"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr.count("\n"), "line break" in ended.stderr) == (1, 1, True)
