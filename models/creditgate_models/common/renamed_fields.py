"""Settings that name a column under either of two spellings: the current one, or an older one."""

from collections.abc import Mapping
from typing import ClassVar, Self

from pydantic import ValidationError, model_validator

from creditgate_models.common.records import Record


class RenamedFields(Record):
    """A record whose required text fields may also be given under their older names.

    A subclass declares both spellings of each field as `str | None`, and pairs them in `older_names`. Both are real
    fields, so a record is stored and echoed as its caller wrote it, and an error names the field that the caller used.

    Examples
    --------
    >>> class Columns(RenamedFields):
    ...     older_names = {"target": "outcome_column"}
    ...     target: str | None = None
    ...     outcome_column: str | None = None
    >>> columns = Columns(outcome_column="bad")
    >>> columns.value_of("target"), columns.spelling_of("target")
    ('bad', 'outcome_column')
    """

    older_names: ClassVar[Mapping[str, str]] = {}
    """The older name of each renamed field, by its name today."""

    @model_validator(mode="after")
    def _has_one_value_for_each_field(self) -> Self:
        for name, older_name in self.older_names.items():
            values = {getattr(self, name), getattr(self, older_name)} - {None}
            if not values:
                raise ValidationError.from_exception_data(
                    type(self).__name__, [{"type": "missing", "loc": (name,), "input": None}]
                )
            if len(values) > 1:
                raise ValueError(f"{older_name} is an older name for {name}, so give only {name}")
        return self

    def spelling_of(self, name: str) -> str:
        """Find the name under which the caller gave a field.

        Parameters
        ----------
        name : str
            The field's name today.

        Returns
        -------
        str
            Its older name if the caller used that, and otherwise `name`.
        """
        older_name = self.older_names.get(name)
        if older_name is not None and getattr(self, older_name) is not None:
            return older_name
        return name

    def value_of(self, name: str) -> str:
        """Read a required field, whichever of its names it was given under.

        Parameters
        ----------
        name : str
            The field's name today.

        Returns
        -------
        str
            Its value.
        """
        value: str = getattr(self, self.spelling_of(name))
        return value
