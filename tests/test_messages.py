"""Messages carry the arguments that they name, and the command says them as flags."""

import ast
import pickle
import re
from pathlib import Path
from typing import get_args

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import cnblocks as cnb
from cnblocks._cli import main
from cnblocks._cli.parser import FIT_FLAGS, parser
from cnblocks._cli.wording import with_flags
from cnblocks._common.messages import Argument, Either, Message, message_of
from cnblocks._model.cnsbm.search.starts import StartName
from cnblocks.tl._options import EFFORTS, MISSING_MODELS

OPTIONS = vars(parser().parse_args(["run", "x", "-o", "y"]))


@pytest.mark.parametrize(
    ("part", "python", "command"),
    [
        (Argument("bin_size"), "`bin_size`", "`--bin-size`"),
        (Argument("round", True), "`round=True`", "`--round`"),
        (Argument("zero_based", False), "`zero_based=False`", "`--no-zero-based`"),
        (Argument("format", "wide"), "`format='wide'`", "`--format wide`"),
        (
            Argument("columns", {"cell": "my id", "end": ...}),
            "`columns={'cell': 'my id', 'end': ...}`",
            "`--column 'cell=my id' --column end=NAME`",
        ),
        (Argument("mask_obs"), "`mask_obs`", "`mask_obs`"),
        (Either("this", "that"), "this", "that"),
        ("a cell called `genome`", "a cell called `genome`", "a cell called `genome`"),
    ],
)
def test_a_part_has_its_two_spellings_within_another_message_and_from_a_worker(part, python, command):
    error = pickle.loads(pickle.dumps(ValueError(Message("See ", KeyError(Message(part))))))
    assert (str(error), with_flags(message_of(error), OPTIONS)) == (f"See {python}", f"See {command}")


def test_an_error_tells_a_program_which_argument_it_means():
    with pytest.raises(ValueError, match="not a whole copy number") as refused:
        cnb.io.read(pd.DataFrame({"a": [2.5]}, index=["1_1_1000"]))
    assert Argument("round", True) in refused.value.args[0].parts


@pytest.mark.parametrize(
    ("values", "flags", "advice"),
    [
        (2.5, [], "with `--round`"),
        (2, ["--alleles"], ". Read a file"),
        (2, ["--tol", "-1"], "`--tol` must"),
        (-3, [], "with NaN or -1."),
    ],
)
def test_errors_of_the_fit_reach_the_command_with_its_flags(tmp_path, capsys, values, flags, advice):
    ad.AnnData(np.full((3, 3), values)).write_h5ad(tmp_path / "in.h5ad")
    assert main(["fit", str(tmp_path / "in.h5ad"), "-o", str(tmp_path / "out.h5ad"), *flags]) == 1
    assert advice in capsys.readouterr().err


def test_no_message_of_the_reader_names_an_argument_in_plain_text():
    source, plain = Path(cnb.__file__).parent, set()
    for path in [*source.glob("_parse/calls/*.py"), *source.glob("_parse/tables/*.py"), *source.glob("io/*.py")]:
        nodes = list(ast.walk(ast.parse(path.read_text())))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        plain |= {name for text in texts if isinstance(text, str) for name in re.findall(r"`(\w+)[`=]", text)}
    assert plain
    assert plain.isdisjoint(OPTIONS)


def test_the_commands_choices_are_the_fits():
    choices = [list(FIT_FLAGS[name]["choices"]) for name in ("init", "refine", "missing")]
    assert choices == [list(get_args(StartName)), list(EFFORTS), list(MISSING_MODELS)]


def test_a_caution_points_at_the_users_own_line(blocks):
    blocks.obs["cnsbm"] = "mine"
    with pytest.warns(UserWarning, match="names that were in use") as caught:
        cnb.tl.cnsbm(blocks, refine="off")
    assert {warning.filename for warning in caught if "in use" in str(warning.message)} == {__file__}
