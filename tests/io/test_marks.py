"""The marks that callers give their cells are kept, as booleans and numbers."""

import pandas as pd
import pytest
from helpers import round_trip

import cnblocks as cnb


def long_table(**marks):
    rows = [(cell, "1", start, start + 999, 2) for cell in "abc" for start in (1, 1001, 2001)]
    table = pd.DataFrame(rows, columns=["cell_id", "chr", "start", "end", "state"])
    return table.assign(**{name: pd.Series(values).repeat(3).to_numpy() for name, values in marks.items()})


@pytest.mark.parametrize("flags", [[True, False, False], ["TRUE", "FALSE", "FALSE"], [1, 0, 0], ["T", "F", "F"]])
def test_a_long_table_keeps_flags_and_scores(flags, tmp_path):
    long_table(is_s_phase=flags, Quality=[0.95, 0.2, None]).to_csv(tmp_path / "calls.csv", index=False)
    adata = cnb.io.read(tmp_path / "calls.csv")
    assert (~adata.obs["is_s_phase"]).tolist() == [False, True, True]
    assert adata.obs["quality"].fillna(-1).tolist() == [0.95, 0.2, -1]
    cnb.tl.clones(adata, mask_obs=~adata.obs["is_s_phase"])
    assert adata.obs["clone_status"].notna().tolist() == [False, True, True]


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_a_flag_may_be_missing_and_other_text_stays_text(kind, tmp_path):
    long_table(is_noisy=["True", None, "False"], quality=["high", "low", "low"]).to_csv(
        tmp_path / "calls.csv", index=False
    )
    obs = round_trip(cnb.io.read(tmp_path / "calls.csv"), tmp_path, kind).obs
    assert obs["is_noisy"].tolist() == [True, pd.NA, False]
    assert obs["quality"].tolist() == ["high", "low", "low"]


def test_a_score_may_have_a_decimal_comma(tmp_path):
    long_table(quality=[0.95, 0.25, 0.875]).to_csv(tmp_path / "calls.csv", index=False, sep=";", decimal=",")
    assert cnb.io.read(tmp_path / "calls.csv").obs["quality"].tolist() == [0.95, 0.25, 0.875]


def test_the_quality_of_single_calls_is_no_mark_of_a_cell():
    assert "quality" not in cnb.io.read(long_table().assign(quality=range(9))).obs


def test_cell_rangers_marks_follow_the_barcodes(tmp_path):
    rows = "".join(f"1\t0\t1000000\t{node}\t2\t10\n" for node in (0, 1, 2))
    (tmp_path / "node_cnv_calls.bed").write_text(f"#chrom\tstart\tend\tid\tcopy_number\tevent_confidence\n{rows}")
    metrics = "barcode,cell_id,is_high_dimapd,is_noisy\nTTT-1,1,0,1\nAAA-1,0,NA,0\n"
    (tmp_path / "per_cell_summary_metrics.csv").write_text(metrics)
    obs = cnb.io.read(tmp_path).obs
    assert obs["is_noisy"].to_dict() == {"AAA-1": False, "TTT-1": True}
    assert obs["is_high_dimapd"].isna().tolist() == [True, False]
