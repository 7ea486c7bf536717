"""Where a fit's R0 lies among published values, in words."""

import numpy as np

from seirjax import wording
from seirjax.literature import OWN, Published, author_and_year, place_of, quoted
from seirjax.records.fits import FitSummary
from seirjax.wording import interval, number

PUBLISHED_SHOWN = 5  # in the summary and the overview; the report has them all
_LEAST_RANKED = 4  # fewer values have no middle half
_WIDEST_PLACE = 32  # characters


def has_own(details: FitSummary) -> bool:
    return any(row["source"] == OWN for row in details["literature"])


def middle(row: Published) -> float:
    return row["value"] if row["value"] is not None else ((row["low"] or 0) + (row["high"] or 0)) / 2


def shortened(text: str) -> str:
    return text if len(text) <= _WIDEST_PLACE else f"{text[: _WIDEST_PLACE - 3].rstrip(', ')}..."


def like_for_like(row: Published) -> str:
    own = row.get("fit_at_generation")
    return f"{interval(own)} at {number(row['generation_days'] or 0)} days" if own else ""


def standing(details: FitSummary) -> list[str]:
    """Sentences. Ranks are among central values, and a range alone can only overlap."""
    ours, rows, found = details["estimates"]["r0"], details["literature"], []
    values = np.array([row["value"] for row in rows if row["value"] is not None])
    if len(values) >= _LEAST_RANKED:
        low, median, high = map(number, np.quantile(values, [0.25, 0.5, 0.75]))
        inside = ((ours["lower"] <= values) & (values <= ours["upper"])).sum()
        found.append(
            f"This fit's {number(ours['estimate'])} is above {(values < ours['estimate']).sum()} of {len(values)} "
            f"published estimates (median {median}, interquartile range {low} to {high}), and {inside} of them lie "
            "within its interval."
        )
    if found and (ranges := [(row["low"] or 0, row["high"] or 0) for row in rows if row["value"] is None]):
        overlapping = sum(low <= ours["upper"] and ours["lower"] <= high for low, high in ranges)
        found.append(f"Of {len(ranges)} more that give only a range, {overlapping} overlap that interval.")
    alike = [(own, row["value"]) for row in rows if (own := row.get("fit_at_generation")) and row["value"] is not None]
    if len(alike) >= _LEAST_RANKED:
        above = sum(own["estimate"] > value for own, value in alike)
        found.append(f"Under each study's own generation time, it is above {above} of the {len(alike)} that give one.")
    return found


def lines(details: FitSummary) -> list[str]:
    """For the summary. Of many values, those that can be compared like with like are shown first."""
    rows, own = details["literature"], has_own(details)
    shown = sorted(rows, key=lambda row: "fit_at_generation" not in row)[:PUBLISHED_SHOWN]
    if not shown:
        return []
    remarks = [
        *(["built-in values are " * own + "model-extracted"] if any(row["source"] != OWN for row in rows) else []),
        *(["* secondary source"] if any(row["source"] == "secondary" for row in shown) else []),
    ]
    found = ["", "Published R0, for context" + f" ({'; '.join(remarks)})" * bool(remarks) + ":"]
    cells = [(quoted(row), shortened(place_of(row)) if own else place_of(row), author_and_year(row)) for row in shown]
    value_width, place_width = (max(len(row[column]) for row in cells) for column in (0, 1))
    for row, (value, place, source) in zip(shown, cells, strict=True):
        found.append(f"  {value:<{value_width}}  {place:<{place_width}}  {source}")
        found += [f"    this fit, with that study's generation time: {like_for_like(row)}"] * bool(like_for_like(row))
    if len(rows) > len(shown):
        found.append(f"  and {len(rows) - len(shown)} more in the report")
    if sentences := standing(details) * (own or len(rows) > len(shown)):
        found.append(wording.paragraph(" ".join(sentences)))
    return found
