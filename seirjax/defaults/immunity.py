"""Immunity that returns between seasons, where the user has chosen no model."""

from collections.abc import Mapping
from dataclasses import replace

from seirjax.binding import numbers
from seirjax.defaults.counted import published_outcome
from seirjax.defaults.priors import is_given
from seirjax.distributions import Distribution
from seirjax.findings import Code, Finding, note
from seirjax.literature import preset
from seirjax.models import named
from seirjax.models.setup import Setup
from seirjax.observe.observation import Observation
from seirjax.posterior.request import Request

YEAR_DAYS = 365
# An assumption: each season brings strains of its own. Free transmission makes up for any error in it, so Rt stands.
_IMMUNITY_DAYS = 365.0


def with_returning_immunity(
    setup: Setup, priors: Mapping[str, Distribution], request: Request, first: Observation
) -> tuple[Setup, list[Finding]]:
    """SEIRS in place of the default SEIR, over more than a year of a disease that people catch again.

    Where waves follow no season and every infection is taken to be seen, too few susceptibles are lost to matter.
    """
    disease, series = request.epidemic.disease, first.series
    if request.epidemic.model != "seir" or request.options.seasons == "off" or disease is None:
        return setup, []
    matters = preset(disease).seasonal or published_outcome(first, disease) or request.options.seasons == "on"
    if not (preset(disease).wanes and matters and series.end[-1] - series.start[0] > YEAR_DAYS):
        return setup, []
    setup = replace(setup, model=named("seirs"))
    how_long = "as given"
    if not is_given("immunity_days", setup, priors):
        setup = setup.changed({"immunity_days": numbers(_IMMUNITY_DAYS)})
        how_long = f"after {_IMMUNITY_DAYS:g} days on average, which is an assumption"
    text = (
        f"The data span more than a year, so the model is SEIRS: immunity wanes {how_long}. "
        "--set immunity_days=DAYS changes that, and --model seir prevents it."
    )
    return setup, [note(Code.IMMUNITY_WANES, text)]
