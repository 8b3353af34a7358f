"""The module paths of release 0.1.0, which programs import and pickles name, as aliases of today's."""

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
    ("inference.", "search.", "breaks"),
    ("modelling.", "graph.", "curve_ops distribution linking ops pymc_model"),
    ("presentation.", "cli.", "arguments terminal"),
    ("results.", "results.forecasting.", "forecasts"),
    ("results.", "results.saving.", "record storage"),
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
    "workflows": "_support",  # only a parent for the paths below it
    "workflows.automatic": "search.auto",
    "workflows.batch": "batch.many",
    "workflows.batch_folder": "batch.folder",
    "workflows.batch_inputs": "batch.inputs",
    "workflows.batch_jobs": "batch.jobs",
    "workflows.batch_table": "batch.table",
    "workflows.selection": "search.select",
}


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, former = name.partition(".")
        if package != "lsb_bayes" or former not in TODAY:
            return None
        return ModuleSpec(name, self, is_package=former == "workflows")

    def exec_module(self, module: ModuleType) -> None:
        former = module.__name__.partition(".")[2]
        if former != "workflows":
            sys.modules[module.__name__] = import_module(f"lsb_bayes.{TODAY[former]}")


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
