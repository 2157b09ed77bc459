import anndata as ad
import numpy as np
import pandas as pd
import pytest

import cnblocks as cnb
from cnblocks._cli import main
from cnblocks._common.ordering import naturally_sorted
from cnblocks._drawing.colours import category_colours

TIMES = ["X4", "X7", "X10"]


@pytest.mark.parametrize(
    "labels",
    [
        TIMES,
        ["d-14", "d-7", "d0", "d1.25", "d1.5", "d10"],
        ["P-1", "P-2", "P-10"],
        ["1.1", "1.2", "1.10"],
        ["1.2.10", "1.10.11", "2.1.10"],
        ["2023-12-31", "2024-1-5", "2024-01-20"],
        ["31.12.2023", "02.01.2024", "01.02.2024"],
        ["12/31/2023", "1/15/2024", "2/1/2024"],
        ["12/31/23", "1/15/24"],
        ["30-Dec-23", "2-Jan-24", "1-Feb-24"],
        ["December 2023", "February 2024", "April 2024"],
        ["Dec 5, 2023", "Jan 2, 2024"],
        ["30DEC2023", "02JAN2024"],
        ["Jan", "Feb", "Mar"],
        ["31/12/2023 18:00", "01/01/2024 09:30"],
        ["bowel", "ovary"],
    ],
    ids=lambda labels: labels[0],
)
def test_labels_come_in_the_order_that_people_expect(labels):
    assert naturally_sorted(sorted(labels)) == naturally_sorted(labels[::-1]) == labels


def with_times(times):
    return ad.AnnData(np.ones((len(times), 1)), pd.DataFrame({"time": times, "clone": "a"}).rename(index=str))


def samples(adata):
    return list(cnb.get.prevalence(adata, by="time")["sample"])


def test_the_users_order_wins_and_the_alphabets_does_not():
    assert samples(with_times(pd.Categorical(TIMES))) == TIMES
    assert samples(with_times(pd.Categorical(TIMES, TIMES[::-1]))) == TIMES[::-1]
    assert samples(with_times(pd.Categorical(TIMES, ordered=True))) == ["X10", "X4", "X7"]


def test_colours_stay_with_their_labels():
    adata = with_times(pd.Categorical(TIMES))
    adata.uns["time_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    assert category_colours(adata, "obs", "time")["X10"] == "#ff0000"


def test_the_reader_stores_categories_in_natural_order(tmp_path):
    calls = pd.DataFrame({"cell": list("abc"), "passage": TIMES, "chr": 1, "start": 1, "end": 900, "state": 2})
    (tmp_path / "days.csv").write_text("cell,day\na,d0\nb,d7\nc,d14\n")
    for sheet in (tmp_path / "days.csv", pd.read_csv(tmp_path / "days.csv")):
        obs = cnb.io.read(calls, obs=sheet).obs
        assert [list(obs[name].cat.categories) for name in obs] == [TIMES, ["d0", "d7", "d14"]]


def test_dates_that_could_be_read_two_ways_are_pointed_out():
    with pytest.warns(UserWarning, match="sorted with the day first"):
        assert samples(with_times(["01/02/2024", "02/01/2024"])) == ["02/01/2024", "01/02/2024"]


def test_the_command_takes_an_order(tmp_path, capsys):
    adata = cnb.datasets.simulate(30, 230, n_clones=2)
    adata.obs["time"] = ["pre", "on, week 2", "post"] * 10
    cnb.io.write(adata, tmp_path / "cells.h5ad")
    command = ["run", str(tmp_path / "cells.h5ad"), "-o", str(tmp_path / "out"), "--refine", "off", "--plain-names"]
    for flags, message in ((["--order", "pre"], "needs `--by`"), (["--by", "time", "--order", "pre"], "each value")):
        assert main([*command, *flags]) == 1
        assert message in capsys.readouterr().err
    assert main([*command, "--by", "time", "--order", 'pre, "on, week 2",post']) == 0
    assert list(pd.read_csv(tmp_path / "out/clone_prevalence.csv")["sample"].unique()) == ["pre", "on, week 2", "post"]
    assert "A Muller plot" in (tmp_path / "out/report.html").read_text()
