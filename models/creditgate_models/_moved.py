"""Where the modules and names of earlier releases went, so that old imports and saved estimators keep working.

When you move or rename anything that has been released, add it to `MOVED`. Nothing else is needed: an import hook
serves the old module paths from that table. A test holds it to the names that each release had.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_LIBRARY = "creditgate_models."


class Moved:
    """Where the contents of one old module are.

    Parameters
    ----------
    *modules : str
        The modules that hold them, relative to the library. Leave out the old module itself if it still exists.
    **new_names : str
        The new name of each thing that was renamed, by its old name.
    """

    def __init__(self, *modules: str, **new_names: str) -> None:
        self.modules = modules
        self.new_names = new_names


MOVED: Mapping[str, Moved] = {
    "assessment": Moved("training.assessment"),
    "base": Moved(
        "common.arrays",
        "common.errors",
        "common.messages",
        "common.progress",
        "common.records",
        counted="count_of",
        listing="quoted_names",
        part_of="sub_progress",
    ),
    "bayes.choice": Moved("bayes.prior_records"),
    "bayes.choosing": Moved("bayes.prior_selection"),
    "bayes.fitting": Moved("bayes.prior_fitting"),
    "bayes.search": Moved("bayes.grid_search"),
    "bin_tables": Moved("scoring.bin_tables"),
    "calibration": Moved("policy.calibration"),
    "columns": Moved("data.columns"),
    "comparison": Moved("study.significance"),
    "evidence": Moved("scoring.weight_of_evidence"),
    "exchange.matching": Moved("exchange.pmml_bins"),
    "exchange.points": Moved("exchange.points_table"),
    "features": Moved("scoring.features", passes="row_chunks"),
    "fitting.additive": Moved(Limits="LinearConstraints"),
    "fitting.binning": Moved(pin_types="fix_feature_types"),
    "fitting.screening": Moved("fitting.data_checks.default_leaks"),
    "fitting.classing": Moved("fitting.coarse_binning", large_enough="merge_small_bins"),
    "fitting.edges": Moved(cut_points="quantile_edges", jumps="jump_edges"),
    "fitting.quadratic": Moved("numerics.quadratic"),
    "fitting.surfaces": Moved(promise="rough_evidence", weigh="estimate_surface"),
    "forecast.backtest": Moved("forecast.periods"),
    "forecast.forecasting": Moved("forecast.advice"),
    "frames": Moved("data.frames", "data.times"),
    "grades": Moved("data.grades", order_doubts="order_warnings"),
    "loans": Moved("data.loans", "data.target", census="describe_counts"),
    "migration": Moved(),
    "migration.given": Moved("ratings.migration.matrices"),
    "migration.history": Moved("ratings.migration.history"),
    "migration.horizons": Moved("ratings.migration.horizons"),
    "migration.observed": Moved("ratings.migration.observed"),
    "migration.records": Moved("ratings.migration.records"),
    "migration.smoothing": Moved("ratings.migration.smoothing"),
    "model": Moved("scoring.model"),
    "monotone": Moved(),
    "monotone.curves": Moved("ratings.curves"),
    "monotone.pooling": Moved("numerics.pooling", "numerics.roots"),
    "monotone.scales": Moved("ratings.scales"),
    "monotone.series": Moved("ratings.series"),
    "monotone.sources": Moved("ratings.grade_counts"),
    "numerals": Moved("data.numerals"),
    "options": Moved("fitting.options"),
    "panel_settings": Moved("study.panel_settings"),
    "panels": Moved("study.panels"),
    "report": Moved("training.report"),
    "scorer": Moved("scoring.scorer"),
    "settings": Moved("training.settings", "data.target"),
    "splits": Moved("training.splits", "data.sampling"),
    "study": Moved("study.comparison", "study.report"),
    "study_settings": Moved("study.settings"),
    "thresholds": Moved("policy.thresholds"),
    "training": Moved("training.trainer", "training.sample", "training.validation"),
    "values": Moved("data.values"),
}
"""By the old module's path, relative to the library."""


def install_import_hook() -> None:
    """Let Python import the old paths. The hook answers for the paths in `MOVED`, and for no others."""
    sys.meta_path.insert(0, _MovedModuleFinder())


class _MovedModuleFinder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Describe an old module: as its file, if there still is one, and otherwise as an empty module."""
        old_path = fullname.removeprefix(_LIBRARY)
        if not fullname.startswith(_LIBRARY) or old_path not in MOVED:
            return None
        spec = PathFinder.find_spec(fullname, path)
        if spec is None or spec.origin is None:  # A folder that holds only stale bytecode has no origin.
            was_package = any(other.startswith(f"{old_path}.") for other in MOVED)
            return ModuleSpec(fullname, _EmptyModuleLoader(), is_package=was_package)
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _ExistingModuleLoader(fullname, spec.origin)
        return spec


class _EmptyModuleLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        """Give the module its old names."""
        _forward_old_names(module)


class _ExistingModuleLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        """Run the module's file, and then give it the old names that it lacks."""
        super().exec_module(module)
        _forward_old_names(module)


def _forward_old_names(module: ModuleType) -> None:
    """Make the module look up a name that it lacks in its new homes, which are imported only then."""
    moved = MOVED[module.__name__.removeprefix(_LIBRARY)]

    def contents() -> dict[str, Any]:
        homes = [import_module(_LIBRARY + path) for path in moved.modules]
        by_name: dict[str, Any] = {}
        for home in [*homes, module]:
            by_name |= {name: value for name, value in vars(home).items() if not name.startswith("_")}
        return by_name | {old_name: by_name[new_name] for old_name, new_name in moved.new_names.items()}

    def get_attribute(name: str) -> Any:
        if name == "__all__":  # For `from old_module import *`.
            return list(contents())
        if not name.startswith("_") and name in contents():
            return contents()[name]
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = get_attribute
