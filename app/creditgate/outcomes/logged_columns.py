"""The columns of a dataset that is made from logged applications, whose callers may spell names differently."""

from contextlib import suppress
from typing import Any

from creditgate.core.errors import InputError
from creditgate_models.data.names import name_key, spellings
from creditgate_models.scoring.model import Model


class LoggedColumns:
    """One column for each name. It is spelt as the model spells it, or else as it was first logged.

    Parameters
    ----------
    model : Model
        It computes its derived features again in training, so a logged key that is a spelling of one is dropped.
    target : str
        The name of the dataset's outcome column. A logged key that is a spelling of it is dropped too.
    """

    def __init__(self, model: Model, target: str) -> None:
        self._model_names = list(dict.fromkeys([*model.sent_feature_names, *(item.name for item in model.inputs)]))
        self._dropped_keys = {name_key(name) for name in (target, *(feature.name for feature in model.derived))}
        self._column_by_key = {name_key(name): name for name in self._model_names}
        self._flag_readers = {item.name: item.reader() for item in model.inputs if item.type == "boolean"}
        self._number_names = [item.name for item in model.inputs if item.type == "number"]

    def record(self, features: dict[str, Any]) -> dict[str, Any]:
        """Put each of an application's values under the column that scoring would take it for.

        Lists and objects are left out. Where the application spells a name in several ways, those that scoring would
        pass over come last, and the file reader gives them numbered columns.
        """
        values = {}
        columns = []
        for name, value in features.items():
            key = name_key(name)
            if isinstance(value, dict | list) or key in self._dropped_keys:
                continue
            values[name] = value
            columns.append(self._column_by_key.setdefault(key, name))
        record = {}
        passed_over = dict(values)
        for column, names in spellings(values, [*columns, *self._model_names]).items():
            if len(names) == 1:
                record[column] = values[names[0]]
                passed_over.pop(names[0], None)
            elif names:  # No spelling has a better claim than the others.
                record[column] = None
        self._restore_flags(record)
        return record | passed_over

    def _restore_flags(self, record: dict[str, Any]) -> None:
        """Write each flag that a formula reads as training had it, so that the formula still suits its column's type.

        Callers may send 1 or "yes" for true, and true for 1.
        """
        for name, read in self._flag_readers.items():
            if name in record:
                with suppress(InputError):  # Nothing checks an input that no decision needs.
                    record[name] = read(record[name])
        for name in self._number_names:
            if isinstance(record.get(name), bool):
                record[name] = int(record[name])
