"""The slow steps of an analysis, computed once for each input and then handed out as copies.

Many tests need some fit or clones only to look at what is done with them. They use the fixture `remembered`.
A step is recognised by the arrays and settings that reach the mathematics, so all before and after it still runs.
Tests of the mathematics, of seeds, of threads and of workers must not use it.
"""

import copy
import functools

import joblib

import cnblocks as cnb
from cnblocks._model.cnsbm.job import FitJob
from cnblocks._model.expression.match import Matcher
from cnblocks._model.runs.shards import Shards
from cnblocks._model.survival import cox
from cnblocks._report import images
from cnblocks.tl import _clones, _phylogeny

_results = {}


def _plain(value):
    """The content of an argument, without its threads and buffers."""
    if isinstance(value, Shards):
        return [value.pool.result(part) for part in value.parts]
    if isinstance(value, FitJob):
        return [_plain(field) for field in value]
    return value


def _once(function, what_decides=lambda *arguments, **options: ([*map(_plain, arguments)], options)):
    @functools.wraps(function)
    def remembered(*arguments, **options):
        key = function.__qualname__, joblib.hash(what_decides(*arguments, **options))
        if key not in _results:
            _results[key] = function(*arguments, **options)
        return copy.deepcopy(_results[key])

    return remembered


STEPS = [
    (cnb.datasets, "simulate", _once(cnb.datasets.simulate)),
    (FitJob, "_compute_in_silence", _once(FitJob._compute_in_silence, lambda job, *_: _plain(job))),
    (_clones, "find_clones", _once(_clones.find_clones)),
    (_phylogeny, "infer_history", _once(_phylogeny.infer_history)),
    (cox, "fit_cox", _once(cox.fit_cox)),
    (Matcher, "match", _once(Matcher.match)),
    (images, "_png_of", _once(images._png_of, lambda image: (image.size, hash(image.tobytes())))),
]
