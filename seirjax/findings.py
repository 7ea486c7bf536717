"""What the user should know about a result, as values. docs/findings.md gives each code's meaning and remedy.

Programs decide by `code`, which never changes once released. `text` is for people, and may be reworded.
"""

import enum
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypedDict

Level = Literal["note", "warning"]
"""A note says what was inferred or assumed. A warning is a reason to doubt a number."""


class Code(enum.StrEnum):
    """Each value is its name in lower case."""

    # Reading a file
    FILE_FORMAT = enum.auto()
    ENCODING = enum.auto()
    NO_HEADER = enum.auto()
    LINES_SKIPPED = enum.auto()
    ROWS_CHOSEN = enum.auto()
    COLUMNS_CHOSEN = enum.auto()
    LEFT_OUT = enum.auto()
    DATE_FORMAT = enum.auto()
    WEEK_SYSTEM = enum.auto()
    THOUSANDS_SEPARATOR = enum.auto()
    UNITS_CONVERTED = enum.auto()
    LABELS_MATCHED = enum.auto()
    CURVE_GAP = enum.auto()
    KIND_INFERRED = enum.auto()
    READING_GUESSED = enum.auto()
    PERIOD_INFERRED = enum.auto()
    UNIT_ASSUMED = enum.auto()
    ROWS_SORTED = enum.auto()
    ROWS_SUMMED = enum.auto()
    TOTALS_DIFFERENCED = enum.auto()
    MISSING_COUNTS = enum.auto()
    ABSENT_DAYS = enum.auto()
    UNDATED_CASES = enum.auto()
    AS_OF = enum.auto()
    UNDATED_REPORTS = enum.auto()
    CORRECTIONS_MERGED = enum.auto()
    FRACTIONS_ROUNDED = enum.auto()
    NAMED_AS_RATES = enum.auto()
    LOOKS_ROLLING = enum.auto()
    REPEATS_LEFT_OUT = enum.auto()
    RESPELLED = enum.auto()
    DATES_DISAGREE = enum.auto()
    TALLY = enum.auto()

    # Habits of reporting
    START_TRIMMED = enum.auto()
    BATCHED_REPORTS = enum.auto()
    ROWS_SET_ASIDE = enum.auto()
    UNSEEN_GROWTH = enum.auto()
    DATED_BY_EVENT = enum.auto()
    UNFINISHED_ROWS = enum.auto()
    ENDING_IN_DOUBT = enum.auto()
    NOT_UPDATED = enum.auto()
    LATE_OUTLIER = enum.auto()
    COMPLETENESS_GIVEN = enum.auto()
    COMPLETENESS_ESTIMATED = enum.auto()
    TOO_FEW_REPORTS = enum.auto()

    # What a model means
    NON_HOST_INFERRED = enum.auto()
    COUNTED_AS_PEOPLE = enum.auto()
    INFECTION_UNMARKED = enum.auto()
    FLOW_REPEATED = enum.auto()
    DISEASE_FREE_STATE = enum.auto()
    DISEASE_FREE_UNCLEAR = enum.auto()
    R0_DEFINED = enum.auto()
    PEAK_DEFINED = enum.auto()
    SEVERAL_R0 = enum.auto()
    R0_UNCHECKED = enum.auto()
    MIXING_UNCLEAR = enum.auto()
    CONTACTS_NOT_RECIPROCAL = enum.auto()
    DOSES_GO_TO = enum.auto()
    STARTS_AT_EQUILIBRIUM = enum.auto()
    NOT_ENDEMIC = enum.auto()
    SCENARIO_HOLDS = enum.auto()
    R0_CANCELS = enum.auto()

    # What a fit's numbers mean
    MODEL_STANDS_IN = enum.auto()
    COUNTS_ASSUMED = enum.auto()
    RT_IS_LATE = enum.auto()
    IMPORTS = enum.auto()
    TAKE_OFF = enum.auto()
    SILENCE = enum.auto()
    IMMUNITY_UNSET = enum.auto()
    OPENS_MID_EPIDEMIC = enum.auto()
    SUSCEPTIBLES_NOT_RENEWED = enum.auto()
    IMMUNITY_WANES = enum.auto()
    PERIODS_FROM_PRIOR = enum.auto()
    PERIODS_HELD = enum.auto()
    OWN_LITERATURE = enum.auto()
    MODEL_START = enum.auto()
    NOT_IDENTIFIED = enum.auto()

    # How far they can be trusted
    NOT_CONVERGED = enum.auto()
    SEVERAL_OPTIMA = enum.auto()
    GROWTH_IMPLAUSIBLE = enum.auto()
    POOR_FIT = enum.auto()
    FEW_RECENT_CASES = enum.auto()
    PRIOR_CONFLICT = enum.auto()
    SAMPLED = enum.auto()
    NOT_SAMPLED = enum.auto()
    LAPLACE_POOR = enum.auto()
    PROFILE_DISAGREES = enum.auto()
    DECISIONS = enum.auto()
    RT_IS_OLD = enum.auto()
    FIT_IN_DOUBT = enum.auto()
    FROM_FIT = enum.auto()
    CHAINS_DISAGREE = enum.auto()
    FEW_EFFECTIVE_DRAWS = enum.auto()
    DIVERGENCES = enum.auto()

    # Forecasts
    SEASONS = enum.auto()
    SEASONS_UNUSED = enum.auto()
    FORECAST_TURNS = enum.auto()
    SUBMISSION = enum.auto()
    OUTPUTS_LEFT_OUT = enum.auto()
    HUB_WEEKS = enum.auto()

    # Solving
    SOLVER_ERROR = enum.auto()
    NEGATIVE_COMPARTMENT = enum.auto()
    EPIDEMIC_NOT_OVER = enum.auto()
    SOLVERS_AGREE = enum.auto()
    SOLVERS_DISAGREE = enum.auto()
    SOLVERS_NOT_COMPARED = enum.auto()

    # Chance
    ONE_PATH = enum.auto()
    PEOPLE_ROUNDED = enum.auto()
    CHANCE_AFTER_DATA = enum.auto()
    OUTBREAKS_UNDECIDED = enum.auto()
    NO_CLEAR_HUMPS = enum.auto()
    DISPERSION_UNUSED = enum.auto()

    # Plans
    NO_PLAN_FITS = enum.auto()
    EPIDEMIC_POSTPONED = enum.auto()
    PROBABILITY_MISSED = enum.auto()
    PLAN_UNSETTLED = enum.auto()
    PLAN_ASSUMES = enum.auto()

    # Many runs
    POPULATIONS_MATCHED = enum.auto()
    POPULATION_UNMATCHED = enum.auto()
    POOLED = enum.auto()
    SHARED = enum.auto()
    SUM_OF_REGIONS = enum.auto()
    OTHER_FORECASTS = enum.auto()
    REGION_FAILED = enum.auto()
    ORIGIN_FAILED = enum.auto()
    MEMBERS_FAILED = enum.auto()
    MEMBERS_UNCHECKED = enum.auto()
    PARAMETER_RENAMED = enum.auto()
    SOLVER_REPLACED = enum.auto()
    GPU_NOT_USED = enum.auto()
    GPU_IN_DOUBT = enum.auto()

    UNCODED = enum.auto()  # a user's own text, or one saved by a release that had no codes


NOT_R0 = frozenset({Code.IMMUNITY_UNSET, Code.OPENS_MID_EPIDEMIC})
"""With any of these, the reproduction number at the start is not R0."""

GUESSES = frozenset({Code.READING_GUESSED, Code.UNIT_ASSUMED})
"""Every number rests on these, so a summary shows them first."""


@dataclass(frozen=True)
class Finding:
    """A warning or a note that comes with a result.

    Attributes:
        code: What kind of thing, such as "poor_fit". docs/findings.md lists the codes, which stay as they are.
        level: "note" for what was inferred or assumed; "warning" for a reason to doubt a number.
        text: The sentence that the summary and the report show.
    """

    code: str
    level: Level
    text: str


class SavedFinding(TypedDict):
    code: str
    level: Level
    text: str


class SavedFindings(TypedDict):
    """The part of a summary.json that is made from findings."""

    findings: list[SavedFinding]
    warnings: list[str]
    notes: list[str]


def note(code: Code, text: str) -> Finding:
    return Finding(code.value, "note", text)


def warning(code: Code, text: str) -> Finding:
    return Finding(code.value, "warning", text)


def at_level(findings: Iterable[Finding], level: Level) -> list[Finding]:
    return [finding for finding in findings if finding.level == level]


def is_passed_on(finding: Finding) -> bool:
    """Whether what was found in a file belongs in the summary of its fit too."""
    return finding.level == "warning" or finding.code in GUESSES


def texts(findings: Iterable[Finding], level: Level) -> list[str]:
    return [finding.text for finding in at_level(findings, level)]


def by_scenario(each: Mapping[str, Sequence[Finding]]) -> list[Finding]:
    """What holds for every scenario is said once, and the rest under the names of those that it holds for."""
    found = []
    for finding in dict.fromkeys(finding for findings in each.values() for finding in findings):
        names = [name for name, findings in each.items() if finding in findings]
        found.append(replace(finding, text=f"{', '.join(names)}: " * (len(names) < len(each)) + finding.text))
    return found


def as_findings(items: Iterable[Finding | str], level: Level) -> list[Finding]:
    """Findings stay as they are, and bare texts become uncoded ones at that level."""
    return [item if isinstance(item, Finding) else Finding(Code.UNCODED.value, level, item) for item in items]


def to_saved(findings: Iterable[Finding]) -> SavedFindings:
    findings = list(findings)
    return {
        "findings": [{"code": found.code, "level": found.level, "text": found.text} for found in findings],
        "warnings": texts(findings, "warning"),
        "notes": texts(findings, "note"),
    }


def from_saved(saved: Iterable[SavedFinding]) -> list[Finding]:
    return [Finding(found["code"], found["level"], found["text"]) for found in saved]
