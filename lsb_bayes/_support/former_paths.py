"""The module paths of earlier releases, which programs import and pickles name, as aliases of today's."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Former folder, today's folder, and the modules that moved between them under the same name.
_MOVED = [
    ("", "data.", "datasets"),
    ("core.", "", "kernels"),
    ("core.", "_support.", "checks described files interrupts progress threads"),
    ("core.", "data.", "axes series timeline"),
    ("core.", "likelihood.", "dense evaluators fisher fractional_table gaps likelihoods predictors whittle"),
    ("modelling.", "graph.", "curve_ops distribution linking ops pymc_model"),
    ("presentation.", "cli.", "arguments terminal"),
    ("results.", "results.forecasting.", "forecasts"),
    ("inference.", "posterior.", "findings prior_draws"),
    ("results.", "posterior.", "verdict"),
    ("results.", "fits.", "fit comparison drawn_curves extension"),
    ("results.", "inference.hypotheses.", "diagnostics likelihood_ratio robustness stationarity"),
    ("workflows.", "", "model simulation"),
    ("workflows.", "_support.", "executors"),
    ("workflows.", "data.", "readers"),
    ("workflows.readers.", "data.parsing.", "coded_times columns contents dates numerals time_columns"),
    ("workflows.readers.", "data.readers.", "arrays decoding formats layout netcdf reading splitting"),
    ("workflows.readers.", "data.readers.", "tables typed_tables"),
]
TODAY = {before + name: now + name for before, now, names in _MOVED for name in names.split()} | {
    "presentation.analyze_command": "cli.analyze",
    "presentation.batch_command": "cli.batch",
    "presentation.cli": "cli.main",
    "results.forecasting.backtest": "fits.backtest",
    "results.saving.netcdf_groups": "results.netcdf_groups",
    "workflows.automatic": "search.auto",
    "workflows.batch": "batch.many",
    "workflows.batch_folder": "batch.folder",
    "workflows.batch_inputs": "batch.inputs",
    "workflows.batch_jobs": "batch.jobs",
    "workflows.batch_table": "batch.table",
    "workflows.selection": "search.select",
}
# Former modules whose names are now in these, or in none if it was only a parent.
GATHERED = {
    "data.panels": "data.series",
    "inference.banded.algebra": "core.precision",
    "inference.breaks": "inference.changepoints.partitions",
    "inference.odds": "posterior.search inference.hypotheses.odds",
    "inference.posterior": "posterior.members inference.fitting",
    "modelling.panels": "modelling.specification modelling.building",
    "modelling.vector": "modelling.specification",
    "results.averaging": "posterior.members",
    "results.channels.fit": "fits.channels fits.fit",
    "results.display": "_support.printing modelling.words",
    "results.search": "posterior.search inference.hypotheses.tested",
    **dict.fromkeys(["results.record", "results.saving.record"], "fits.saving.record fits.saving.rebuilding"),
    **dict.fromkeys(["results.storage", "results.saving.storage"], "fits.saving.storage fits.saving.loading"),
    **dict.fromkeys(["workflows", "inference.banded", "results.channels", "results.saving"], ""),
}
_RENAMED = {
    "Panel": "Series",
    "PanelFit": "Fit",
    "TrialSpecification": "Specification",
    "VectorSpecification": "Specification",
    "BandedCovariance": "Covariance",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        if package != "lsb_bayes" or (former not in TODAY and former not in GATHERED):
            return None
        return ModuleSpec(name, self, is_package=GATHERED.get(former) == "")

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.partition(".")[2]
        if former in TODAY:
            sys.modules[module.__name__] = import_module(f"lsb_bayes.{TODAY[former]}")
        for today in GATHERED.get(former, "").split():
            names = vars(import_module(f"lsb_bayes.{today}"))
            vars(module).update({name: one for name, one in names.items() if not name.startswith("__")})
            vars(module).update({old: names[new] for old, new in _RENAMED.items() if new in names})


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
