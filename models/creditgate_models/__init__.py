"""Creditgate's statistics, usable with no server: arrays and frames in, frozen named results out.

Public, and kept working in every later release, are the names that `__init__.pyi` lists, the types that they take and
return, and the module `synthetic`. Import them from here, as in `from creditgate_models import train`. They load on
first use, so that a serving process does not pay for scikit-learn or polars.

The code is in packages by subject. Each imports only from the lines below its own:

- `estimators`: the models as scikit-learn classifiers. `synthetic`: made-up loans, for examples and tests.
- `study`: loan panels, and comparisons of models. `adjustment`: changing a model by hand.
  `inspection`: what training would find in a table, column by column.
- `training`: a whole training run, with its validation and report.
- `forecast`: default rates under prior shift. `exchange`: models as SQL, PMML and points tables.
  `explanation`: what would change a decision.
- `ratings`: rating scales, monotone series and migration matrices.
- `bayes`: PDs for books with few defaults. `monitoring`: drift, back-tests and fairness.
- `fitting`: from one sample to one model. `policy`: thresholds, calibration and the decision.
- `scoring`: the stored model, its PDs and its reasons.
- `metrics`: the Gini, calibration and other measures of a model. `expressions`: the language of rules.
- `data`: columns, values and samples of loans. `numerics`: solvers that know nothing of credit.
- `common`: records, errors and the checks of arguments.
"""

import lazy_loader

from creditgate_models._moved import install_import_hook as _install_import_hook

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_install_import_hook()
