"""Reading the labels and the weights of a fit with scikit-learn's checks, and with the library's errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import type_of_target

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.data.loans import read_weights


@contextmanager
def as_input_error(argument: str) -> Iterator[None]:
    """Turn scikit-learn's refusal of an argument into the library's error, with the same explanation."""
    try:
        yield
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        refuse(argument, f"cannot be used. {error}")


def _as_vector(values: Any, argument: str, *, warn: bool = False) -> NDArray[Any]:
    """Read one value for each row. With `warn`, a matrix of one column gets scikit-learn's warning."""
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        refuse(argument, "has masked entries. Leave those rows out.")
    try:
        if isinstance(values, Iterator):
            values = list(values)
        vector: NDArray[Any] = column_or_1d(values, warn=warn)
    except (TypeError, ValueError) as error:
        explanation = str(error).replace("y should", "It should")  # scikit-learn calls every vector y.
        refuse(argument, f"cannot be used. {explanation}")
    return vector


def as_sample_weights(sample_weight: Any, row_count: int) -> Floats:
    """Read one weight for each row. Without any, each row weighs 1."""
    if sample_weight is None:
        return np.ones(row_count)
    vector = _as_vector(sample_weight, "sample_weight")
    return read_weights(vector, name="sample_weight", field="sample_weight")


def as_binary_target(y: Any) -> NDArray[Any]:
    """Read one label for each row, of at most two classes."""
    if y is None:
        refuse("y", "is needed: fit requires y to be passed, but the target y is None.")
    labels = _as_vector(y, "y", warn=True)
    holds_numbers_as_objects = labels.dtype == object and all(isinstance(label, Real | np.bool_) for label in labels)
    if holds_numbers_as_objects:
        labels = np.array(labels.tolist())
    with as_input_error("y"):
        assert_all_finite(labels, input_name="y")
        target_type = type_of_target(labels, input_name="y", raise_unknown=True)
    if target_type != "binary":
        raise InputError("invalid_target", f"Only binary classification is supported, and y is {target_type}.", "y")
    return labels
