from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.decisions.decider import Decider
from creditgate.exchange.schemas import ExportOptions
from creditgate.training import service as training
from creditgate_models.exchange.pmml import to_pmml
from creditgate_models.exchange.sql import to_sql


def export(store: Store, name: str, version: int, options: ExportOptions) -> str:
    model = training.load_model(store, name, version)
    if options.release is not None:
        decider = Decider.load(store, name, options.release)
        if decider.reference["version"] != version:
            raise InputError("invalid_request", f"Release {options.release} is of another version.", "release")
        model = decider.scorer.model
    if options.format == "sql":
        return to_sql(model, options.table, options.dialect)
    return to_pmml(model, f"{name} version {version}") if options.format == "pmml" else model.model_dump_json()
