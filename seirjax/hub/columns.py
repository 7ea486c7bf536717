"""The types of a submission's columns, which are the same when it is made and when it is read back."""

import pandas as pd

NUMBERS = {"horizon": "Int64", "value": "float64"}
"""The rest are text: a location may be 01, and one column holds levels, categories and dates."""


def with_hub_types(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({name: NUMBERS.get(name, "string") for name in table})
