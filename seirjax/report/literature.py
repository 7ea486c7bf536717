"""The presets and the published values, for the terminal."""

from seirjax import wording
from seirjax.errors import one_of
from seirjax.literature import OUTCOMES, PRESETS, PROVENANCE, Preset, preset, published, quoted


def _periods(chosen: Preset) -> list[str]:
    return [f"lognormal({median:g}, {log_sd:g})" for median, log_sd in (chosen.latent_days, chosen.infectious_days)]


def overview() -> str:
    rows = [
        [
            name,
            *_periods(chosen),
            f"{chosen.generation_days[0]:g}",
            *([quoted(row) for row in published(name, "r0")] or ["-"])[:1],
        ]
        for name, chosen in PRESETS.items()
    ]
    table = wording.table(["Disease", "latent_days", "infectious_days", "Generation", "A published R0"], rows)
    more = f"`seirjax literature DISEASE` gives all values, citations and reasoning. {PROVENANCE}"
    return f"{table}\n\n{wording.paragraph(more)}"


def one(disease: str) -> str:
    chosen = preset(disease)
    lines = [
        wording.paragraph("Preset: latent_days {}, infectious_days {}. ".format(*_periods(chosen)) + chosen.reasoning),
        *([wording.paragraph(chosen.stands_in)] if chosen.stands_in else []),
        "",
    ]
    for counts, outcome in OUTCOMES.get(one_of("disease", disease, PRESETS), {}).items():
        stay = f", a stay of {outcome.stay_days:g} days" if outcome.stay_days else ""
        lines.append(
            wording.paragraph(
                f"A delay of {outcome.delay}{stay}, and an ascertainment of {outcome.share} ({outcome.source}).",
                f"{counts:<17}",
            )
        )
    for row in published(disease):
        doi = f", doi:{row['doi']}" if row["doi"] else ""
        lines += [
            f"{row['quantity']:<16} {quoted(row)}{', ' * bool(row['place'])}{row['place']}",
            wording.paragraph(f"{row['citation']}{doi}. {row['setting']}.", " " * 17),
        ]
    return "\n".join([*lines, "", wording.paragraph(PROVENANCE)])
