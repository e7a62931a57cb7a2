"""Running the call that an error message recommends."""

import re

import stingray_lagstats as sl

# A call, with at most one level of brackets inside, and any call chained to it.
_ARGUMENTS = r"\((?:[^()]|\([^()]*\))*\)"
_CALL = re.compile(rf"\b(?:sl|events\.lagstats)\.\w+{_ARGUMENTS}(?:\.\w+{_ARGUMENTS})?")


def run_named_call(error, **variables):
    return eval(_CALL.search(str(error)).group(), {"sl": sl, **variables})
