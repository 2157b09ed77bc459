"""Tables as text, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cnblocks.io import _delimited


def text_of(table, delimiter=","):
    return b"".join(map(bytes, _delimited.delimited_text(table, delimiter))).decode()


names = st.text('a1 ,"\t\n\N{GREEK SMALL LETTER MU}', max_size=4).map("x{}".format)


@given(st.lists(st.tuples(names, st.floats(), st.integers(-(2**60), 2**60), st.booleans())), st.sampled_from(",\t"))
def test_the_text_is_that_of_pandas(rows, delimiter):
    table = pd.DataFrame(rows, columns=["na,me", "float", "whole", "flag"])
    table = table.astype({"float": float, "whole": np.int64, "flag": bool})
    table["float"] += 0  # which of two equal zeros is written is not promised
    table["small"] = table["float"].clip(-1e30, 1e30).astype(np.float32) + 0
    for name, kind in (("na,me", "category"), ("whole", "Int64"), ("flag", "boolean"), ("small", "Float32")):
        table[kind] = table[name].astype(kind).where(table["flag"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_delimited, "_ROWS_AT_ONCE", 3)
        assert text_of(table, delimiter) == table.to_csv(sep=delimiter, index=False, lineterminator="\n")


def test_no_name_is_a_formula_or_breaks_a_line():
    table = pd.DataFrame({"=a": pd.Series(["-1", "b\rc", "@d,e", "\udcff", None], dtype=object), "n": -1})
    assert text_of(table) == '\'=a,n\n\'-1,-1\n"b\rc",-1\n"\'@d,e",-1\n?,-1\n,-1\n'
