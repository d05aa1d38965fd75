"""Reading the findings of a result, a prediction, a corrected scene or a `Findings`."""

import json

from frmap.findings import Findings


def records(made):
    is_collector = isinstance(made, Findings)
    return json.loads(made.to_json() if is_collector else made.attrs["findings"])


def codes(made, *prefixes):
    """Those that begin with one of the prefixes, in the order in which they were made."""
    return [each["code"] for each in records(made) if each["code"].startswith(prefixes)]


def found(made, code):
    """The values of the one finding with this code."""
    matching = [each["values"] for each in records(made) if each["code"] == code]
    assert len(matching) == 1, codes(made, "")
    return matching[0]


def shows_structure(values):
    """Whether both statistics of the test for structure exceed their thresholds."""
    certain = values["sigmas"] > values["threshold_sigmas"]
    return certain and values["variance_ratio"] > values["threshold_ratio"]
