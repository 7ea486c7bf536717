"""Priors on the two periods for each disease.

In SEIR the generation time is latent + infectious, and it alone turns a growth rate into R0. So each preset
takes the generation time from the literature first, and gives the infectious period what the latent one leaves.
That is the time over which a case infects others in effect, which is shorter than the illness.
"""

import math
from dataclasses import dataclass

from seirjax.errors import one_of


@dataclass(frozen=True)
class Preset:
    """Periods are (median in days, log sd). `disease` and `variants` select rows of the published table."""

    disease: str
    variants: tuple[str, ...]
    latent_days: tuple[float, float]
    infectious_days: tuple[float, float]
    reasoning: str
    endemic: bool = False

    @property
    def generation_days(self) -> tuple[float, float]:
        periods = (self.latent_days, self.infectious_days)
        total = sum(median for median, _ in periods)
        return total, round(math.hypot(*(median * log_sd for median, log_sd in periods)) / total, 3)


PRESETS = {
    "covid-19": Preset(
        "covid-19", ("ancestral",), (3.0, 0.2), (2.5, 0.25),
        "Generation time 5.5 days, just above the pooled serial interval of 5.2 (Alene 2021), which isolation "
        "shortens. Transmission starts before symptoms, so the latent period is well under the incubation period.",
    ),
    "covid-19-alpha": Preset(
        "covid-19", ("alpha",), (3.0, 0.2), (2.5, 0.25),
        "Generation time 5.5 days (Hart 2022), divided as for the ancestral virus.",
    ),
    "covid-19-delta": Preset(
        "covid-19", ("delta",), (2.6, 0.2), (2.1, 0.25),
        "Generation time 4.7 days (Hart 2022), divided as for the ancestral virus.", endemic=True,
    ),
    "covid-19-omicron": Preset(
        "covid-19", ("omicron",), (2.0, 0.3), (1.6, 0.4),
        "Generation time 3.6 days, with wide priors: realised intervals are near 3 days (Xu 2023; Jusot 2022) and "
        "one intrinsic estimate is 6.8 (Manica 2022).", endemic=True,
    ),
    "influenza": Preset(
        "influenza", ("seasonal",), (1.6, 0.2), (1.0, 0.25),
        "Both periods from shedding in experimental infections (Cori 2012); their sum, 2.6 days, is near the "
        "household serial interval of 2.2 (Vink 2014).", endemic=True,
    ),
    "influenza-1918": Preset(
        "influenza", ("1918", "confined"), (1.6, 0.2), (1.4, 0.3),
        "The table has no periods for 1918. The latent period is seasonal influenza's, and the generation time of "
        "3 days is that of the 2009 pandemic, rounded up, with a wider prior.",
    ),
    "influenza-2009": Preset(
        "influenza", ("2009 H1N1",), (1.4, 0.2), (1.4, 0.25),
        "Generation time 2.8 days (Vink 2014; Lessler 2009), with the incubation period as the latent one.",
    ),
    "measles": Preset(
        "measles", ("",), (8.0, 0.12), (3.7, 0.2),
        "Generation time 11.7 days (Vink 2014; Klinkenberg 2011), of which 8 are latent (Hope Simpson 1952).",
        endemic=True,
    ),
    "ebola": Preset(
        "ebola", ("",), (8.5, 0.15), (6.9, 0.2),
        "Generation time 15.4 days, the pooled serial interval (Nash 2024). Cases infect from onset, so the latent "
        "period is the pooled incubation period.",
    ),
    "sars": Preset(
        "sars", ("2003",), (4.6, 0.15), (3.8, 0.25),
        "Generation time 8.4 days (Lipsitch 2003). Cases infect after onset, so the latent period is the incubation "
        "period (Leung 2004).",
    ),
    "mers": Preset(
        "mers", ("",), (6.7, 0.15), (5.9, 0.2),
        "Generation time 12.6 days, with the incubation period as the latent one (Cowling 2015).",
    ),
    "mpox": Preset(
        "mpox", ("2022",), (5.5, 0.2), (4.0, 0.35),
        "Generation time 9.5 days, between the pooled serial interval of 8.3 and one estimate of 12.5 (Diaz Brochero "
        "2025). A serial interval so near the incubation period implies transmission before symptoms.",
    ),
    "smallpox": Preset(
        "smallpox", ("",), (12.0, 0.15), (5.7, 0.25),
        "Generation time 17.7 days (Vink 2014). The division into two periods is an assumption.",
    ),
    "pertussis": Preset(
        "pertussis", ("",), (8.0, 0.25), (14.8, 0.25),
        "Generation time 22.8 days (Vink 2014). The division into two periods is an assumption.", endemic=True,
    ),
    "mumps": Preset(
        "mumps", ("",), (13.0, 0.15), (5.0, 0.25),
        "Generation time 18 days (Vink 2014). The division into two periods is an assumption.", endemic=True,
    ),
    "chickenpox": Preset(
        "chickenpox", ("",), (10.0, 0.15), (4.0, 0.25),
        "Generation time 14 days (Vink 2014). The division into two periods is an assumption.", endemic=True,
    ),
}  # fmt: skip


def preset(disease: str) -> Preset:
    return PRESETS[one_of("disease", disease, PRESETS)]
