"""The groups of options that each command takes. Its flags and a study's keys are made from these."""

from seirjax.control.options import OptimiseOptions
from seirjax.ensembles.options import EnsembleOptions
from seirjax.fitting.options import LiteratureOptions, RegionOptions
from seirjax.forecasting.options import BacktestOptions, ForecastOptions
from seirjax.hub.options import HubOptions
from seirjax.infer.options import InferenceOptions
from seirjax.machine.options import ClusterOptions, DeviceOptions, SeedOptions
from seirjax.observe.options import ObservationOptions
from seirjax.options import Options
from seirjax.posterior.options import PosteriorOptions
from seirjax.solve.options import EpidemicOptions, ProcessOptions, RunOptions, SimulationOptions
from seirjax.study.options import AnalysisOptions, OutputOptions, ScenarioOptions
from seirjax.surveillance.options import ReadingOptions

_ANY_RUN = (EpidemicOptions, DeviceOptions, SeedOptions, OutputOptions)
_ON_DATA = (ReadingOptions, ObservationOptions, PosteriorOptions)

BY_COMMAND: dict[str, tuple[type[Options], ...]] = {
    "read": (ReadingOptions,),
    "fit": (
        *_ANY_RUN,
        *_ON_DATA,
        InferenceOptions,
        ForecastOptions,
        HubOptions,
        LiteratureOptions,
        RegionOptions,
        ClusterOptions,
    ),
    "backtest": (*_ANY_RUN, *_ON_DATA, BacktestOptions, RegionOptions),
    "simulate": (*_ANY_RUN, RunOptions, ProcessOptions, AnalysisOptions, SimulationOptions),
    "ensemble": (*_ANY_RUN, RunOptions, ProcessOptions, EnsembleOptions, ClusterOptions),
    "optimise": (*_ANY_RUN, RunOptions, OptimiseOptions, ScenarioOptions),
}

ALL = tuple(dict.fromkeys(group for groups in BY_COMMAND.values() for group in groups))
