"""Many tests run a backfill on the same few rows, or compare one with a second run from scratch.

Half of such a backfill's time goes to Great Expectations and Matplotlib, however few rows it has. Both give the same
result for the same input, so in the tests' own process each distinct input is given to them only once.
"""

import json
import pickle

from quarterhour.expectations import gx
from quarterhour.reports.pages import charts

MOST_REMEMBERED_ROWS = 1000


def remember_results(monkeypatch):
    real_validate, validations = gx.validate, {}
    real_draw, drawings = charts._draw, {}

    def validate(suite, table):
        if len(table) > MOST_REMEMBERED_ROWS:
            return real_validate(suite, table)
        expectations = json.dumps([repr(expectation) for expectation in suite.expectations])
        key = suite.name, expectations, repr(table.dtypes.to_dict()), pickle.dumps(table.to_dict("split"))
        if key not in validations:
            validations[key] = real_validate(suite, table)
        return validations[key]

    def draw(chart):
        key = pickle.dumps(chart)
        if key not in drawings:
            drawings[key] = real_draw(chart)
        return drawings[key]

    monkeypatch.setattr(gx, "validate", validate)
    monkeypatch.setattr(charts, "_draw", draw)
