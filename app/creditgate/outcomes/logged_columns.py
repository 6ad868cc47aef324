"""The columns of a dataset that is made from logged applications, whose callers may spell names differently."""

from collections.abc import Sequence
from typing import Any

from creditgate_models.data.names import name_key, spellings


class LoggedColumns:
    """One column for each name. It is spelt as the model spells it, or else as it was first logged.

    Parameters
    ----------
    model_features : sequence of str
        The names that the model reads: its features that are not derived, and the inputs of those that are.
    dropped : sequence of str
        The names of the dataset's outcome column, and of the model's derived features, which training computes again.
        A logged key that is a spelling of one is dropped.
    """

    def __init__(self, model_features: Sequence[str], dropped: Sequence[str]) -> None:
        self._model_features = model_features
        self._dropped_keys = {name_key(name) for name in dropped}
        self._column_by_key = {name_key(name): name for name in model_features}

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
        for column, names in spellings(values, [*columns, *self._model_features]).items():
            if len(names) == 1:
                record[column] = values[names[0]]
                passed_over.pop(names[0], None)
            elif names:  # No spelling has a better claim than the others.
                record[column] = None
        return record | passed_over
