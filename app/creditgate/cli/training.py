"""The commands that train a model and show its versions."""

from pathlib import Path
from typing import Annotated

import typer

from creditgate.cli.declined import (
    DeclinedColumn,
    DeclinedFile,
    DeclinedValue,
    OddsFactor,
    ProbabilityColumn,
    add_declined_file,
    add_declined_flags,
    print_declined,
)
from creditgate.cli.derived import print_formulas, with_derived_flags
from creditgate.cli.files import import_file
from creditgate.cli.jobs import run_job
from creditgate.cli.options import (
    LONGEST_LIST,
    AsJson,
    DefaultValue,
    Derived,
    Exclude,
    ModelName,
    ReadOptions,
    SelectionMethod,
    SettingsFile,
    VersionNumber,
    input_file,
)
from creditgate.cli.releases import print_cutoffs
from creditgate.cli.requests import read_settings
from creditgate.cli.store import current_user, open_store
from creditgate.cli.terminal import print_json, print_table, print_warnings, stdout
from creditgate.core.formatting import figure, percent
from creditgate.core.paging import PageRequest
from creditgate.core.store import Store
from creditgate.training import service as training
from creditgate.training.range_table import RANGE_HEADINGS, range_rows
from creditgate.training.schemas import TrainRequest, Version
from creditgate_models.fitting.presets import Preset
from creditgate_models.metrics import Metrics
from creditgate_models.scoring.model import Kind

_CUTOFF_ROWS = 15  # More would give a finer choice, but the table should fit on a screen.
_MAX_CHANGES_PRINTED = 60  # A refit of a detailed scorecard changes hundreds of bins.


def train(
    name: ModelName,
    file: Annotated[Path, input_file("Past loans, one in each row.")],
    target: Annotated[
        str | None, typer.Option(help="The column that says whether a loan defaulted. Required, here or in --settings.")
    ] = None,
    default_value: DefaultValue = None,
    kind: Annotated[Kind | None, typer.Option(help="The kind of model. By default, scorecard.")] = None,
    preset: Annotated[
        Preset | None,
        typer.Option(help="For a scorecard: compact, the default, is short and has whole points. detailed is finer."),
    ] = None,
    exclude: Exclude = None,
    selection: Annotated[
        SelectionMethod | None,
        typer.Option(
            "--selection",
            "--select",
            help="Rank the features this way, and keep the number with the best held-out Gini. "
            "By default, only an isotonic model does so, by stepwise, unless --settings lists its features.",
        ),
    ] = None,
    special_value: Annotated[
        list[str] | None,
        typer.Option(help="A code, such as -999, that gets a bin of its own. By default, none. Repeatable."),
    ] = None,
    settings: SettingsFile = None,
    read: ReadOptions = None,
    as_json: AsJson = False,
    derived: Derived = None,
    declined_column: DeclinedColumn = None,
    declined_value: DeclinedValue = None,
    declined_file: DeclinedFile = None,
    probability_column: ProbabilityColumn = None,
    odds_factor: OddsFactor = None,
) -> None:
    """Train a model's next version on a file of past loans.

    A new name makes a new model. The command prints the version's features, and its performance on held-out loans.
    The version makes no decisions until you release it.

    \b
    Example:
      creditgate train mortgage loans.csv --target defaulted --exclude age
    """
    request = read_settings(
        settings,
        target=target,
        default_value=default_value,
        kind=kind,
        preset=preset,
        exclude=exclude,
        special_values=special_value,
        selection=None if selection is None else {"method": selection},
    )
    request = with_derived_flags(request, derived)
    add_declined_flags(
        request,
        column=declined_column,
        values=declined_value,
        probability_column=probability_column,
        odds_factor=odds_factor,
    )
    store = open_store()
    request["dataset_id"] = import_file(store, file, read).id
    add_declined_file(request, store, declined_file, read)
    job = training.request_training(store, current_user(), name, TrainRequest.model_validate(request))
    result = run_job(store, job)
    trained = training.get_version(store, name, result["version"])
    if as_json:
        print_json(trained)
    else:
        print_version(trained)


def show(
    name: Annotated[str | None, typer.Argument(help="A model's name. Without one, the models are listed.")] = None,
    version: VersionNumber = None,
    as_json: AsJson = False,
) -> None:
    """Show a version's bins, performance and cut-offs, or list the models.

    The cut-off table says what flagging from each PD would do on the held-out loans. Use it to choose the thresholds of
    a release.

    \b
    Example:
      creditgate show mortgage --version 2
    """
    store = open_store()
    if name is None:
        _list_models(store, as_json)
        return
    shown = training.get_version(store, name, version_or_latest(store, name, version))
    if as_json:
        print_json(shown)
        return
    print_version(shown)
    print_adjustment(shown)
    _print_ranges(shown)
    _print_bins(shown)
    _print_pair_tables(shown)
    _print_lattice(shown)
    if shown.base_points is not None:
        stdout.print(f"Base points: {_points(shown.base_points)}")
    _print_coefficients(shown)
    _print_left_out(shown)
    if shown.metrics is not None:
        table = training.cutoffs(store, name, shown.version, rows=_CUTOFF_ROWS)
        unnamed_cutoffs = [("", cutoff) for cutoff in table.cutoffs]
        loans = "held-out loans" if table.held_out else "loans that are not held-out"
        print_cutoffs(f"Cut-offs, on {loans}", [("max_f1", table.max_f1), *unnamed_cutoffs])


def version_or_latest(store: Store, name: str, version: int | None) -> int:
    """Take the number in `--version`, or without one that of the model's latest version."""
    return version or training.get_model(store, name).latest_version


def _list_models(store: Store, as_json: bool) -> None:
    page = training.list_models(store, PageRequest(limit=LONGEST_LIST))
    if as_json:
        print_json(page)
    else:
        rows = [(model.name, model.latest_version, model.live_version) for model in reversed(page.items)]
        print_table("Models", ["Name", "Latest version", "Live version"], rows)


def print_version(version: Version) -> None:
    """Print a version's features, most important first, with its performance and warnings."""
    features = sorted(version.features, key=lambda feature: -feature.importance)
    rows = [
        (feature.name, feature.shape or "categories", len(feature.bins), figure(feature.iv), figure(feature.importance))
        for feature in features
    ]
    title = f"{version.model}, version {version.version} ({version.kind})"
    print_table(title, ["Feature", "Shape", "Bins", "IV", "Mean impact"], rows, text_columns=2)
    print_formulas({feature.name: feature.expression for feature in version.derived})
    if version.inputs:
        stdout.print(f"Callers send: {', '.join(entry.name for entry in version.inputs)}.")
    unscored = [entry.name for entry in version.derived if all(entry.name != feature.name for feature in features)]
    if unscored:
        stdout.print(f"Derived, but not scored: {', '.join(unscored)}. A rule that reads one needs its inputs too.")
    _print_performance(version)
    print_declined(version)
    if version.pairs:
        pair_names = [" by ".join(pair.features) for pair in version.pairs]
        stdout.print(f"Pair tables: {'; '.join(pair_names)}.")
    unused_features = [str(notice.feature) for notice in version.left_out if notice not in version.warnings]
    if unused_features:
        stdout.print(f"Not used: {', '.join(unused_features)}.")
    print_warnings(version.warnings)


def print_adjustment(version: Version) -> None:
    """Print what was changed by hand in a version, and what that cost. Print nothing if it has no parent."""
    adjustment = version.adjustment
    if adjustment is None:
        return
    changes = adjustment.changes
    parent = f"version {adjustment.parent_version} of {adjustment.parent_model}"
    if not changes:
        stdout.print(f"Nothing differs from {parent}.")
    by_hand = [change.text for change in changes if not change.by_refit]
    _print_changes(f"Changes from {parent}:", by_hand)
    refit_heading = "Changes that the refit made:" if by_hand else f"Changes that the refit made to {parent}:"
    _print_changes(refit_heading, [change.text for change in changes if change.by_refit])
    if adjustment.gini_cost is not None:
        loans = "held-out loans" if version.held_out else "loans that are not held out"
        stdout.print(f"The Gini went from {adjustment.gini_before:.3f} to {adjustment.gini_after:.3f}, on {loans}.")


def _print_changes(heading: str, texts: list[str]) -> None:
    if texts:
        stdout.print(heading)
    for text in texts[:_MAX_CHANGES_PRINTED]:
        stdout.print(f"  {text}")
    if len(texts) > _MAX_CHANGES_PRINTED:
        stdout.print(f"  And {len(texts) - _MAX_CHANGES_PRINTED} more, which `creditgate show --json` lists.")


def _print_performance(version: Version) -> None:
    samples: dict[str, Metrics]
    if version.metrics is None:
        samples = {}
    elif version.settings is None:  # It was imported, and only measured here.
        samples = {"Dataset": version.metrics.validation}
    elif not version.held_out:  # It was adjusted by hand, and measured on loans that its parent was fitted to.
        samples = {"Not held out": version.metrics.validation}
    else:
        samples = {"Training": version.metrics.train, "Held out": version.metrics.validation}
    rows = [
        (
            sample,
            figure(metrics.loans, 0),
            figure(metrics.defaults, 0),
            figure(metrics.gini),
            " to ".join(figure(bound) for bound in metrics.gini_interval or ()),
            figure(metrics.ks),
            figure(metrics.brier, 4),
        )
        for sample, metrics in samples.items()
    ]
    print_table("Performance", ["", "Loans", "Defaults", "Gini", "95% interval", "KS", "Brier"], rows)
    if version.declined is not None and version.declined.explored:
        stdout.print("Each explored loan counts here as the declined applications that it stands for.")


def _print_left_out(version: Version) -> None:
    explanations = [notice.message for notice in version.left_out if notice not in version.warnings]
    if explanations:
        stdout.print("\nLeft out:")
    for explanation in explanations:
        stdout.print(f"  {explanation}")


def _print_ranges(version: Version) -> None:
    rows = range_rows(version.features, version.inputs)
    if rows:
        print_table("Ranges", RANGE_HEADINGS, rows, text_columns=len(RANGE_HEADINGS))


def _print_bins(version: Version) -> None:
    if version.declined is not None and version.declined.assumed:
        stdout.print("The bins count real outcomes only. Their points also rest on the assumed ones.")
    for feature in version.features:
        rows: list[tuple[str, ...]] = [
            (
                feature_bin.label,
                figure(feature_bin.count, 0),
                figure(feature_bin.defaults, 0),
                percent(feature_bin.default_rate, 2),
                figure(feature_bin.woe),
                _points(feature_bin.points),
            )
            for feature_bin in feature.bins
        ]
        if feature.unseen_count:  # With these loans, the table adds up to the book.
            counts = (figure(feature.unseen_count, 0), figure(feature.unseen_defaults, 0))
            rows.append(("counts as unseen", *counts, "", "", _points(feature.unseen_points)))
        print_table(feature.name, ["Bin", "Loans", "Defaults", "Rate", "WoE", "Points"], rows)


def _points(points: float | None) -> str:
    """Write whole points without a decimal."""
    is_whole = points is not None and points.is_integer()
    return figure(points, 0 if is_whole else 1)


def _print_pair_tables(version: Version) -> None:
    for pair in version.pairs:
        rows = []
        for label, row_points in zip(pair.rows, pair.points, strict=True):
            cells = [_points(points) for points in row_points]
            rows.append([label, *cells])
        print_table(f"Points for {' by '.join(pair.features)}", [pair.features[0], *pair.columns], rows)


def _print_lattice(version: Version) -> None:
    """Print an isotonic model's steps, and the order of each feature's bins."""
    lattice = version.lattice
    if lattice is None:
        return
    rows = []
    for step in lattice.steps:
        # Every loan reaches level 0, the safest.
        bins = [labels[level] if level else "any" for labels, level in zip(lattice.levels, step.corner, strict=True)]
        rows.append([*bins, percent(step.height, 3)])
    title = f"The PD is {percent(lattice.intercept, 2)}, plus each step whose bins are all reached"
    print_table(title, [*lattice.features, "Step"], rows, text_columns=len(lattice.features))
    for name, labels in zip(lattice.features, lattice.levels, strict=True):
        stdout.print(f"{name}, from safe to risky: {'; '.join(labels)}")


def _print_coefficients(version: Version) -> None:
    if version.coefficients is None:
        return
    rows = [
        (
            coefficient.feature or "(intercept)",
            figure(coefficient.estimate),
            figure(coefficient.standard_error),
            figure(coefficient.z),
            figure(coefficient.p_value),
            figure(coefficient.vif),
        )
        for coefficient in version.coefficients
    ]
    print_table("Coefficients", ["Feature", "Estimate", "Std. error", "z", "p", "VIF"], rows)
