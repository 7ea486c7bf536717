"""Each option is defined once, and what is still written by hand is held in step with it."""

import inspect
import tomllib

import pytest

import seirjax
from seirjax import InputError
from seirjax.cli.commands import app
from seirjax.options import TOP, Between, OneOf, WholeNumber
from seirjax.options.limits import WordOrDays
from seirjax.study import groups
from seirjax.surveillance.periods import PeriodLimits
from tests.released import interface

GROUPS = {group.__name__.removesuffix("Options"): group for group in groups.ALL}
OPTIONS = [(group, item) for group in groups.ALL for item in group.options()]

# Each public function: the groups that its signature spells out, and its arguments that are not options.
SIGNATURES = {
    "fit": ("Epidemic Posterior Inference Forecast Hub Literature Seed Device", "cases"),
    "backtest": ("Backtest Region Seed Device", "cases progress arguments"),
    "fit_regions": ("Region Device Cluster", "cases population progress arguments"),
    "log_density": ("Seed", "cases arguments"),
    "simulate": ("Epidemic Run Process Simulation Seed Device", "transmission values"),
    "ensemble": ("Epidemic Run Process Ensemble Seed Device Cluster", "transmission scenarios progress values"),
    "optimise": ("Epidemic Run Optimise Seed Device", "transmission values"),
    "Observation": ("Observation", "series column out_of strata_column"),
}
DEFAULT_DEPENDS = {("ensemble", "days"), ("simulate", "seed")}  # on a fit; on whether the model has that name


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_public_signature_matches_its_options(name):
    spelled, others = (names.split() for names in SIGNATURES[name])
    parameters = inspect.signature(getattr(seirjax, name)).parameters
    items = [item for group in spelled for item in GROUPS[group].options()]
    assert parameters.keys() == {*others, *(item.name for item in items)}
    for item in items:
        expected = None if item.default == {} or (name, item.name) in DEFAULT_DEPENDS else item.default
        assert parameters[item.name].default == expected, item.name


def test_every_option_has_its_flag_and_its_key():
    flags, keys = interface.flags(), {place.partition(":")[0] for place in interface.study_keys()}
    for command, own in groups.BY_COMMAND.items():
        spellings = [item.flag for group in own for item in group.options() if item.flag]
        assert len(set(spellings)) == len(spellings)
        assert set(spellings) <= flags[command].keys()
    for _, item in OPTIONS:
        prefix = {TOP: "", "data": "data.*."}.get(item.table, f"{item.table}.")
        assert item.table is None or prefix + item.key in keys
    assert {command.callback.__name__ for command in app.registered_commands} > groups.BY_COMMAND.keys()


def test_help_states_the_default_and_the_choices(cli):
    text = " ".join(cli("fit", "--help").out.split())
    assert "and otherwise MCMC. Default auto." in text
    assert "--uncertainty auto|laplace|mcmc|nuts" in text
    assert "--weekdays / --no-weekdays Allow day-of-week effects. Default on." in text


@pytest.mark.parametrize(
    ("group", "item"), [pytest.param(*pair, id=pair[1].name) for pair in OPTIONS if pair[1].limits]
)
def test_limits_hold_and_name_the_option(group, item):
    match item.limits:
        case OneOf(choices):
            good, bad = {choices[-1].upper(): choices[-1]}, ["nonsense"]
        case WholeNumber(least, most):
            good, bad = {float(least): least, most: most}, [least - 1, 2 * most, least + 0.5, "3"]
        case WordOrDays(words):
            good, bad = {words[-1].upper(): words[-1], 3: 3, "gamma(5,3)": "gamma(5,3)"}, ["nonsense", [3]]
        case PeriodLimits():
            good, bad = {"Weeks": "week", 14: "fortnight", "10 days": 10}, ["nonsense", 0, -7]
        case Between(low, high):
            good, bad = {high / 2: high / 2}, [low - 1, 2 * high, float("nan"), "0.001"]
    for given, understood in good.items():
        assert getattr(group(**{item.name: given}), item.name) == understood
    for given in bad:
        with pytest.raises(InputError, match=item.name.replace("_", "[_ ]")):
            group(**{item.name: given})


def test_flags_reach_the_saved_study_and_return_from_it(cli, wave, tmp_path):
    chosen = {
        "smoothness": 0.01, "knot_days": 8, "chains": 3, "draws": 30, "starts": 2, "forecast": 3,
        "forecast_period": "week", "location": "here",
    }  # fmt: skip
    flags = [part for name, value in chosen.items() for part in (f"--{name.replace('_', '-')}", value)]
    flags += ["--no-weekdays", "--no-screen", "--profile", "r0", "--seed", 7, "--figures", "none"]
    wave.frame.to_csv("cases.csv", index=False)
    assert cli("fit", "cases.csv", "--population", 5e6, "--disease", "covid-19", *flags, "--out", "a").status == 0
    assert cli("fit", "a/study.toml", "--figures", "none", "--out", "b").status == 0
    first, second = (tomllib.loads((tmp_path / folder / "study.toml").read_text()) for folder in "ab")
    assert first == second
    assert first["seed"] == 7
    assert first["fit"].items() >= (chosen | {"weekdays": False, "screen": False, "profile": ["r0"]}).items()


def test_no_transmission_is_constant_in_fit(wave):
    assert seirjax.fit(wave.frame, transmission=None, **wave.options).study["fit"]["transmission"] == "constant"
