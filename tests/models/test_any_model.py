"""R0 and all that follows from it, on models that seirjax does not ship."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import seirjax
from seirjax import Flow, InputError, Model, Strata, models
from seirjax.machine import runtime
from seirjax.models import portable
from seirjax.models.curve_gaps import CoveredDays
from seirjax.models.examination import examine
from seirjax.models.readiness import ready_to_run
from seirjax.models.review import review
from seirjax.models.roles import Roles
from seirjax.models.setup import describe
from tests.models.textbook import MODELS, turnover

CHOLERA = [
    ("S", "I", "S * (0.2 * I + 0.6 * W) / (S + I + R)", True),
    ("I", "R", "0.25 * I"),
    (None, "W", "0.1 * I"),
    ("W", None, "0.1 * W"),
]
ZIKA = [
    ("Sh", "Eh", "beta * Sh * Im / N", True),
    ("Eh", "Ih", "Eh / 6"),
    ("Ih", "Rh", "Ih / 4.5"),
    ("Sm", "Em", "0.5 * Sm * Ih / N", True),
    ("Em", "Im", "Em / 6.5"),
    *turnover("Sm Em Im", "1 / 14"),
]
ZIKA_R0 = 0.2 * 14 * 0.5 * 4.5 * 14 / (14 + 6.5)
MOSQUITOES = ["Sm", "Em", "Im"]


def model_of(flows, **options):
    names = dict.fromkeys(name for flow in flows for name in flow[:2] if name)
    return Model(list(names), [Flow(*flow[:3], infection=len(flow) > 3 or None) for flow in flows], **options)


def examined(model, parameters, population, initial=None):
    setup = ready_to_run(describe(model, parameters, population, initial), None)
    with runtime.computing():
        return runtime.on_host(examine(setup, np.zeros(()))), codes(review(setup, CoveredDays(0, 0)), "warning")


def codes(result, level=None):
    return {finding.code for finding in result.findings if level in (None, finding.level)}


def by_scipy(flows, start, days, values=(), living=None):
    """The flows as Python's own arithmetic, which shares nothing with seirjax's."""
    names, rates = list(start), [compile(flow[2].replace("^", "**"), "rate", "eval") for flow in flows]
    signs = np.array([[(flow[1] == name) - (flow[0] == name) for flow in flows] for name in names])

    def field(_, y):
        now = dict(zip(names, y, strict=True))
        now["N"] = sum(now[name] for name in living or names)
        return signs @ [eval(rate, dict(values), now) for rate in rates]

    path = solve_ivp(
        field,
        (0, days[-1]),
        list(start.values()),
        "DOP853",
        days,
        rtol=1e-10,
        atol=1e-100 if min(filter(None, start.values())) < 1 else 1e-10,
    )
    return dict(zip(names, path.y, strict=True))


@pytest.mark.parametrize("name", MODELS)
def test_a_textbook_r0(name):
    book = MODELS[name]
    model = Model(
        book.compartments.split(),
        [Flow(*flow[:3], infection=len(flow) > 3) for flow in book.flows],
        dead=book.dead.split(),
        non_host=book.non_host.split(),
        fully_susceptible=book.fully_susceptible.split(),
    )
    found, warnings = examined(model, book.values, book.population, book.initial)
    assert found.r0 == pytest.approx(book.r0(SimpleNamespace(**book.values, N=book.population)), rel=1e-4)
    assert warnings <= {"several_r0"}
    assert portable.model_from_plain(portable.model_to_plain(model)) == model


def random_model(generator):
    """One or two kinds of host, each with a chain of stages; and perhaps water, vectors, a counter and reinfection."""

    def rate(low=0.1, high=0.5):
        return round(generator.uniform(low, high), 3)

    kinds = ["a", "b"][: generator.integers(1, 3)]
    chains = {kind: [f"X{kind}{stage}" for stage in range(generator.integers(1, 4))] for kind in kinds}
    infectious = [name for chain in chains.values() for name in chain if name == chain[-1] or generator.random() < 0.5]
    has_water, has_vectors, has_counter = (generator.random(3) < 0.6).tolist()
    cases = f"({' + '.join(f'{rate(0.2, 1)} * {name}' for name in infectious)})"
    force = f"{rate(0.01, 0.3)} * {cases} / N"
    force += has_water * f" + {rate(0.01, 0.2)} * W / (10000 + W)" + has_vectors * f" + {rate(0.01, 0.1)} * Y / N"
    flows, free = [], {}
    for kind, chain in chains.items():
        stages = [*chain, f"R{kind}"]
        flows += [(f"U{kind}", chain[0], f"{rate(0.3, 1)} * U{kind} * ({force})", True)]
        flows += [(at, to, f"{rate()} * {at}") for at, to in zip(chain, stages[1:], strict=True)]
        flows += [(f"R{kind}", f"U{kind}", f"0.01 * R{kind}")] * int(generator.random() < 0.5)
        free |= {f"U{kind}": int(generator.integers(2000, 8000))} | dict.fromkeys(stages, 0)
    living = list(free)
    if has_water:
        flows += [(None, "W", f"{rate()} * {cases}"), ("W", None, f"{rate(0.1, 0.3)} * W")]
        free["W"] = 0
    if has_vectors:
        flows += [("Z", "Y", f"{rate()} * Z * {cases} / N", True), *turnover("Z Y", rate(0.1, 0.2))]
        free |= {"Z": int(generator.integers(5000, 30_000)), "Y": 0}
    if has_counter:
        flows.append((None, "C", f"0.07 * {infectious[0]}"))
        free["C"] = 0
    # These do nothing while cases are few: a move that the recovered hasten, and a reinfection that is not marked.
    flows += [(chains["a"][-1], "Xa0", f"{chains['a'][-1]} * Ra / N")] * (len(chains["a"]) > 1)
    flows += [("Ra", "Xa0", f"{rate()} * Ra * {cases} / N")] * int(generator.random() < 0.5)
    return [flows[i] for i in generator.permutation(len(flows))], free, living


@pytest.mark.parametrize("seed", range(12))
def test_a_seed_grows_as_r0_and_the_growth_rate_say(seed):
    flows, free, living = random_model(np.random.default_rng(seed))
    model = model_of(flows, non_host=[name for name in "ZY" if name in free])  # water and counters are left to be found
    population, sizes = sum(free[name] for name in living), {name: size for name, size in free.items() if size}
    del sizes["Ua"]
    found, warnings = examined(model, {}, population, sizes | {"Xa0": 0})
    path = by_scipy(flows, free | {"Xa0": 1e-70}, [0, 299, 300], living=living)["Xa0"]
    growth = np.log(path[2] / path[1])
    assert [found.growth, found.seed_growth] == pytest.approx([growth, growth], abs=2e-3)
    assert (found.r0 > 1) == (growth > 0)
    assert not warnings


def test_the_invariant_catches_a_route_that_was_missed(monkeypatch):
    monkeypatch.setattr(Roles, "edges", [])  # so that shedding is not seen
    monkeypatch.setattr(Roles, "infected", ("I",))
    assert examined(model_of(CHOLERA, name="misread"), {}, 1e4)[1] == {"r0_unchecked"}


def test_water_borne_numbers_follow_their_closed_forms():
    found = seirjax.analyse(model_of(CHOLERA), population=1e6)
    assert found["r0"] == pytest.approx(3.2)
    assert found["growth_rate"] == pytest.approx(max(np.roots([1, 0.15, 0.005 - 0.06])), rel=1e-5)
    assert found["generation_days"] == pytest.approx((0.8 * 4 + 2.4 * 14) / 3.2)
    assert found["final_size"] / 1e6 == pytest.approx(brentq(lambda z: 1 - z - np.exp(-3.2 * z), 0.1, 1), rel=1e-5)
    # A case recovers, infects or sheds; what is shed decays or infects.
    ends = brentq(lambda q: (0.25 + 0.2 * q * q + 0.1 * q * 0.1 / (0.7 - 0.6 * q)) / 0.55 - q, 0, 0.99)
    assert found["extinction_probability"] == pytest.approx(ends, rel=1e-4)


def test_shedding_may_be_one_net_flow():
    net = model_of([*CHOLERA[:2], (None, "W", "0.1 * (I - W)")], non_host=["W"])
    assert examined(net, {}, 1e4)[0].r0 == pytest.approx(3.2)


def test_a_route_with_no_beta_is_an_infection_too():
    model = model_of([("S", "I", "beta * S * I / N"), ("S", "I", "k * S * W / N"), *CHOLERA[1:]])
    run = seirjax.simulate(models.with_births(model), beta=0.2, k=0.6, mu=0, population=1e4)
    assert run.r0[0] == pytest.approx(3.2)
    assert run.final_size == pytest.approx(1e4 - run["S"][-1])
    assert (codes(run), run.warnings) == ({"infection_unmarked", "non_host_inferred", "r0_defined"}, ())
    assert portable.model_from_plain(portable.model_to_plain(model)) == model


def test_vectors_are_outside_the_population():
    model = model_of(ZIKA, non_host=MOSQUITOES)
    run = seirjax.simulate(model, r0=ZIKA_R0, population=7391, initial={"Sm": 7391}, days=400)
    start = {"Sh": 7390, "Eh": 0, "Ih": 1, "Rh": 0, "Sm": 7391, "Em": 0, "Im": 0}
    true = by_scipy(ZIKA, start, np.arange(401), {"beta": 0.2}, list(start)[:4])
    np.testing.assert_allclose(run["Ih"], true["Ih"], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(run.rt, ZIKA_R0 * true["Sh"] * true["Sm"] / 7391**2, rtol=1e-5)
    assert run.final_size == pytest.approx(7391 - true["Sh"][-1])
    assert run["infection"].sum() == pytest.approx(7390 - true["Sh"][-1])
    assert run.deaths is None
    assert not run.warnings


def test_undeclared_vectors_are_a_second_host_and_dead_ones_are_vectors():
    found, _ = examined(
        model_of([(*flow[:2], flow[2].replace("/ N", "/ 7391"), *flow[3:]) for flow in ZIKA]),
        {"beta": 0.2},
        14_782,
        {"Sm": 7391},
    )
    assert found.r0 == pytest.approx(ZIKA_R0**0.5, rel=1e-3)
    found, warnings = examined(model_of(ZIKA, dead=MOSQUITOES), {"beta": 0.2}, 14_782, {"Sm": 7391})
    assert (found.r0, warnings) == (pytest.approx(ZIKA_R0), {"non_host_inferred"})


def test_a_host_and_vector_die_out_as_their_branching_process_says():
    book = MODELS["ross_macdonald"]
    p = SimpleNamespace(**book.values)
    vectors, hosts = p.a * p.c * 2.3 / p.r, p.a * p.b / p.g  # that one of the other kind infects
    model = model_of(book.flows, non_host=["Sv", "Iv"])
    options = {"population": 1e5, "initial": {"Sv": 2.3e5}, "days": 90}
    ends = (hosts + 1) / (hosts * (vectors + 1))
    assert seirjax.analyse(model, book.values, **options)["extinction_probability"] == pytest.approx(ends, rel=1e-3)
    small = {"population": 1000, "initial": {"Sv": 2300}, "days": 120, "major_cases": 30}
    by_chance = seirjax.ensemble(model, book.values, process="stochastic", members=1000, **small)
    assert by_chance.members["died_out"].mean() == pytest.approx(ends, abs=0.045)
    endemic = seirjax.equilibria(model, book.values, **options)["endemic"]
    r0 = vectors * hosts
    assert endemic.state["I"] / 1e5 == pytest.approx((r0 - 1) / (r0 + p.a * p.c / p.g))
    assert (endemic.stable, endemic.rt) == (True, pytest.approx(1))


def test_a_counter_is_not_people():
    flows = [("S", "I", "beta * S * I / N"), ("I", "R", "0.2 * I"), (None, "C", "0.5 * I")]
    run, plain = (seirjax.simulate(model, r0=2, population=1e6) for model in (model_of(flows), model_of(flows[:2])))
    assert run.final_size == pytest.approx(plain.final_size)
    assert codes(run) == {"non_host_inferred"}


def test_rt_counts_only_those_who_can_be_reinfected():
    flows = [("R", "I", "0.3 * beta * R * I / N"), ("S", "I", "beta * S * I / N"), ("I", "R", "0.2 * I")]
    run = seirjax.simulate(model_of(flows), r0=3, population=1e4, days=60)
    np.testing.assert_allclose(run.rt, 3 * (run["S"] + 0.3 * run["R"]) / 1e4)


def test_each_strain_and_each_unmixed_group_has_its_own_r0():
    flows = [("S", f"I{n}", f"{beta} * S * I{n} / N", True) for n, beta in ((1, 0.3), (2, 0.6))]
    strains = model_of([*flows, ("I1", "R", "0.2 * I1"), ("I2", "R", "0.2 * I2")])
    found = seirjax.analyse(strains, population=1e9, initial={"I1": 1000, "I2": 1}, days=10)
    assert [found["r0[I1]"], found["r0[I2]"], found["r0"]] == pytest.approx([1.5, 3, 3])
    assert found["doubling_days[I1]"] == pytest.approx(np.log(2) / 0.1, rel=1e-4)
    apart = models.stratify(models.sir(), Strata(["Italy", "Belgium", "Malta"], [6, 1, 1], np.eye(3)))
    run = seirjax.simulate(apart, beta=[0.3, 0.6, 0.1], gamma=0.2, initial_infections=80, population=1e9, days=10)
    assert [run.derived[f"r0[{name}]"] for name in apart.strata.names] == pytest.approx([1.5, 3, 0.5])
    assert run.states["I"][0] == pytest.approx([60, 10, 10])
    assert "Italy 1.50, Belgium 3.00" in run.warnings[0]


def test_a_reservoir_that_sustains_itself_has_no_host_to_host_r0():
    growing = model_of([("S", "I", "beta * S * W / N"), *CHOLERA[1:], (None, "W", "0.2 * W")], non_host=["W"])
    found, warnings = examined(growing, {"beta": 0.1}, 1e4)
    assert (found.r0, warnings) == (np.inf, {"r0_unchecked"})
    with pytest.raises(InputError, match="keeps going in the vectors or the reservoir"):
        seirjax.simulate(growing, r0=2, population=1e4)


@pytest.mark.parametrize(
    ("flows", "options", "initial", "code"),
    [
        ([*ZIKA[:3], ZIKA[3][:3], *ZIKA[4:]], {}, {"Sm": 5000}, "infection_unmarked"),
        (
            [*ZIKA[:5], (None, "Sm", "900"), *turnover("Sm Em Im", 0.07)[1:]],
            {"non_host": MOSQUITOES},
            {"Sm": 100},
            "disease_free_unclear",
        ),
        (
            [("A", "I", "beta * A * I / N"), ("B", "I", "beta * B * I / N"), ("I", "R", "k * I")],
            {},
            {},
            "disease_free_unclear",
        ),
        ([("S", "I", "beta * S * I / N"), ("I", None, "k * I"), (None, "R", "k * I")], {}, {}, "counted_as_people"),
    ],
)
def test_what_is_unclear_is_said(flows, options, initial, code):
    model = model_of(flows, **options)
    assert examined(model, dict.fromkeys(model.parameters, 0.2), 1e4, initial)[1] == {code}


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        (ZIKA, {"non_host": MOSQUITOES}, "Give --initial Sm=COUNT"),
        (ZIKA, {}, "Give --initial Sm=COUNT. If they are not people"),
        (ZIKA, {"non_host": ["Im"]}, "Flow 'Em_to_Im'.*List all of a species"),
        (ZIKA, {"non_host": ["Sn"]}, "Unknown compartment 'Sn'"),
        ([("Sh", "Eh", "b * Sh * Im / N"), *ZIKA[1:]], {"non_host": MOSQUITOES}, "Flow 'Sh_to_Eh'.*infection = true"),
        ([*CHOLERA[:2], ("I", "W", "0.1 * I"), CHOLERA[3]], {"non_host": ["W"]}, "Flow 'I_to_W'.*leave out `from`"),
        (CHOLERA, {"fully_susceptible": ["R"]}, "no infection leaves it"),
        ([("S", "I", "beta * S * mix(I, N)"), CHOLERA[1]], {}, "Flow 'S_to_I'.*mix takes 1"),
    ],
)
def test_a_bad_model_is_told_what_to_add(flows, options, message):
    with pytest.raises(InputError, match=message):
        seirjax.simulate(model_of(flows, **options), beta=0.2, population=7391)


@pytest.mark.parametrize(("disease", "model"), [("dengue", "host-vector"), ("chikungunya", "seir+vectors")])
def test_a_model_with_mosquitoes_keeps_its_presets_generation_time(disease, model):
    direct, carried = (
        seirjax.analyse(name, disease=disease, r0=2, population=1e6, days=5)["generation_days"]
        for name in ("seir", model)
    )
    assert carried == pytest.approx(direct, rel=0.01)


def test_a_route_combines_with_other_features():
    values = {"beta": 0.5, "gamma": 0.2, "sigma": 0.5, "undetected_fraction": 0.6, "undetected_infectiousness": 0.5}
    values |= {"isolation_rate": 0.3, "water_infectiousness": 0.1, "water_days": 9}
    found, warnings = examined(models.named("seiur+quarantine+water"), values, 1e5)
    assert (found.r0, warnings) == (pytest.approx(0.5 * (1 + 0.1 * 9) * (0.4 / 0.5 + 0.6 * 0.5 / 0.2)), set())


@pytest.mark.long
def test_a_fit_recovers_the_host_to_host_r0():
    start = {"Sh": 7388, "Eh": 0, "Ih": 3, "Rh": 0, "Sm": 7391, "Em": 0, "Im": 0}
    true = by_scipy(ZIKA, start, np.arange(221), {"beta": 0.2}, list(start)[:4])
    cases = np.random.default_rng(0).poisson(np.diff(true["Ih"] + true["Rh"])[:160])
    options = {"population": 7391, "initial": {"Sm": 7391}, "transmission": "constant", "likelihood": "poisson"}
    fit = seirjax.fit(cases, model=model_of(ZIKA, non_host=MOSQUITOES), derived={"per_bite": "beta / 0.5"}, **options)
    assert fit.estimates["r0"]["estimate"] == pytest.approx(ZIKA_R0, rel=0.04)
    assert fit.estimates["per_bite"]["upper"] == pytest.approx(2 * fit.estimates["beta"]["upper"], rel=1e-2)
    assert "per_bite" in fit.summary()
    assert seirjax.ensemble(fit, members=20).members["final_size"].median() == pytest.approx(
        7391 - true["Sh"][-1], rel=0.03
    )


@pytest.mark.long
def test_a_fit_names_each_countrys_r0():
    days = np.arange(40)
    counts = {name: np.round(20 * np.exp(rate * days)) for name, rate in (("Italy", 0.1), ("Belgium", 0.2))}
    apart = models.stratify(models.sir(), Strata(list(counts), [1, 1], np.eye(2)))
    fit = seirjax.fit(
        [seirjax.Observation(cases, name=name, stratum=name) for name, cases in counts.items()],
        model=apart,
        population=1e10,
        parameters={"gamma": 0.2, "beta": ["first", "second"]},
        initial={"I": ["seed1", "seed2"]},
        priors={
            "first": "lognormal(0.3,1)",
            "second": "lognormal(0.3,1)",
            "seed1": "lognormal(50,2)",
            "seed2": "lognormal(50,2)",
        },
        transmission="constant",
    )
    assert [fit.estimates[f"r0[{name}]"]["estimate"] for name in counts] == pytest.approx([1.5, 2], rel=0.02)
    assert "doubling_days[Italy]" in fit.summary()
    assert "several_r0" in codes(fit)


@pytest.mark.parametrize(
    ("factor", "values"),
    [
        ("max(0, celsius - 15) / 10", {"celsius": 25}),
        ("(celsius - least) * sqrt(most - celsius) / 30", {"celsius": 25, "least": 15, "most": 34}),
        ("(celsius - 24) * sqrt(26 - celsius)", {"celsius": 25}),
        ("(1 - t / T)", {"T": 300}),
        ("(2 - 5 * a - 5 * b)", {"a": 0.1, "b": 0.1}),
    ],
)
def test_a_term_that_acts_only_at_some_values_is_seen(factor, values):
    """Each factor is 1. It stands on the bites that infect vectors, and on one of two infectious stages."""
    bites = [(*flow[:2], f"{factor} * {flow[2]}", True) if flow[1] == "Em" else flow for flow in ZIKA]
    found, warnings = examined(model_of(bites, non_host=MOSQUITOES), values | {"beta": 0.2}, 7391, {"Sm": 7391})
    assert (found.r0, warnings) == (pytest.approx(ZIKA_R0), set())
    stages = [("S", "I", f"beta * S * (I + {factor} * A) / N"), ("I", "A", "I / 5"), ("A", "R", "A / 2")]
    assert model_of(stages).infectious == ("I", "A")


SIR = [("S", "I", "beta * S * I / N"), ("I", "R", "I / 5")]


@pytest.mark.parametrize("rate", ["1e-6 * S", "limit(2, S)"])
def test_spillover_is_in_the_final_size_and_not_in_r0(rate):
    spillover = model_of([*SIR, ("S", "I", rate)])
    run = seirjax.simulate(spillover, r0=0.5, population=1e6, days=300)
    assert (run.r0[0], run.final_size, run.warnings) == (pytest.approx(0.5), pytest.approx(1e6 - run["S"][-1]), ())
    assert portable.model_from_plain(portable.model_to_plain(spillover)) == spillover
    left_out = Model("SIR", [*model_of(SIR).flows, Flow("S", "I", rate, infection=False)])
    assert len(left_out.infections) == 1


def test_a_flow_with_beta_that_infects_nobody_further_is_questioned():
    def warned(**mark):
        flows = [*model_of(SIR).flows, Flow("S", "Sq", "9 * beta * S * I / N", **mark), Flow("Sq", "S", "Sq / 10")]
        return examined(Model(["S", "I", "R", "Sq"], flows), {"beta": 0.5}, 1e6)[1]

    assert warned() == {"infection_unmarked"}
    assert warned(infection=False) == warned(infection=True) == set()


def test_vectors_with_no_susceptible_compartment_are_not_people():
    flows = [("S", "I", "beta * S * Z / N"), ("I", "S", "I / 50"), ("Z", None, "Z / 10")]
    model = model_of([*flows, (None, "Z", "0.1 * (2e6 - Z) * I / N", True)])
    assert model.hosts == ("S", "I")
    assert examined(model, {"beta": 0.02}, 1e6)[0].r0 == pytest.approx(0.02 * 10 * 0.2 * 50)


def test_a_peak_that_leaves_out_some_of_the_infectious_is_named():
    flows = [("S", "P", "beta * S * (P + I) / N"), ("P", "I", "P / 2"), ("I", "R", "I / 5")]
    assert "peak_defined" in codes(seirjax.simulate(model_of(flows), r0=2, population=1e6, days=5))


@pytest.mark.parametrize(
    ("flows", "message"),
    [
        ([SIR[0], ("I", "R", "gamma * i")], "Should i be I"),
        ([("S", "E", "beta * S * I / N"), ("E", "I", "I / 3"), SIR[1]], "Should I be E"),
        ([("S", "I", "-beta * S * I / N"), SIR[1]], "is negative"),
    ],
)
def test_a_slip_in_a_rate_is_named(flows, message):
    with pytest.raises(InputError, match=message):
        model_of(flows)


def test_a_flow_that_is_listed_twice_is_named():
    assert examined(model_of([*SIR, SIR[1]]), {"beta": 0.5}, 1e6)[1] == {"flow_repeated"}


@pytest.mark.parametrize(
    "flows",
    [
        [*SIR, ("R", "I", "0.1 * R * I / N")],
        [("S", "E", "beta * S * I / N"), ("E", "I", "E / 3 * (1 + R / N)"), SIR[1]],
        [("S", "I", "beta * S * (I + 0.2 * Q) / N"), SIR[1], ("I", "Q", "100 * I * R / N"), ("Q", "R", "Q / 5")],
    ],
)
def test_the_recovered_are_not_infected_because_a_rate_grows_with_them(flows):
    found, warnings = examined(model_of(flows), {"r0": 2.5}, 1e6)
    assert (found.beta, warnings) == (pytest.approx(0.5), set())


def test_an_unmarked_strain_is_questioned():
    strains = [*SIR, ("S", "J", "beta2 * S * J / N"), ("J", "R", "J / 5")]
    assert examined(model_of(strains), {"beta": 0.3, "beta2": 0.6}, 1e6)[1] == {"infection_unmarked"}
