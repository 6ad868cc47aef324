"""What to compare, and on which loans."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from creditgate_models.common.arguments import as_instance, as_items, refuse
from creditgate_models.data.target import TargetValues
from creditgate_models.fitting.options import ExpressionsByName, FitOptions
from creditgate_models.policy.thresholds import ThresholdRule
from creditgate_models.study.panel_settings import TARGET, Horizon, Panel, SampleSettings
from creditgate_models.training.settings import TrainingSettings


class _SharedOptions(FitOptions):
    """The options that a study can set for all candidates, and a candidate for itself."""

    exclude: tuple[str, ...] = ()
    """Columns not to use, such as those that are unknown at acceptance."""
    include: tuple[str, ...] | None = None
    """The only columns that may become features. By default, all may."""
    # Declared again so that an empty object stays in JSON, since a candidate can replace the study's features by none.
    derived: ExpressionsByName = Field(default_factory=dict)
    """Features to compute from the columns, as expressions by name, such as `{"ltv": "loan / value"}`."""


class Candidate(_SharedOptions):
    """A model to train. What it sets replaces the study's setting, except `exclude`, which adds to it.

    Examples
    --------
    >>> from creditgate_models import Candidate, StudySettings
    >>> candidate = Candidate(kind="logistic", exclude=["region"])
    >>> study = StudySettings(target="defaulted", exclude=["loan_id"], candidates=[candidate])
    >>> study.training_settings(candidate).exclude
    ('loan_id', 'region')
    """

    name: str | None = Field(default=None, min_length=1, max_length=100)
    """What to call the model in the results. By default, a name made from the kind, the horizon and the selection."""
    horizon: Horizon | None = None
    """For a panel: the horizon of the outcome to train on, in months or periods. By default, the study's."""
    observations: Literal["first", "all"] = "first"
    """For a panel: whether to train on each facility's first observation, or on all."""


class StudySettings(_SharedOptions):
    """The models to compare, and the loans to test them on.

    Give `panel` for a table with a row for each facility and date, or `target` for one with a row for each loan.
    Fit options that are set here apply to every candidate.

    Examples
    --------
    >>> from creditgate_models import Candidate, Panel, StudySettings
    >>> study = StudySettings(
    ...     panel=Panel(id_column="loan_id", time_column="month", target="in_default"),
    ...     candidates=[Candidate(kind="logistic"), Candidate(kind="logistic", horizon=24)],
    ... )
    >>> [study.name_of(candidate) for candidate in study.candidates]
    ['logistic-12', 'logistic-24']
    """

    panel: Panel | None = None
    """The columns of the data, if they have a row for each facility and date."""
    horizon: Horizon = 12
    """For a panel: the horizon of the outcome that all models are tested against, in months or periods."""
    target: str | None = None
    """The column that says whether a loan defaulted, if the data have a row for each loan. A panel names its own."""
    default_value: TargetValues | None = None
    """With `target`: its value, or values, that mean default. Needed unless it is 0/1, true/false or good/bad."""
    group_column: str | None = None
    """With `target`: rows that share this column's value stay on one side of every split."""
    candidates: tuple[Candidate, ...] = Field(default=(), max_length=20)
    """The models to train."""
    test_share: float = Field(default=0.2, ge=0.05, le=0.5)
    """The fraction of the facilities to test on. With no candidate to train, all are tested on."""
    threshold: ThresholdRule = ThresholdRule(rule="max_f1")
    """The rule for the PD from which a model flags a loan. It is applied to each model's own held-out PDs, never to
    the test loans. It cannot be `max_profit`, which needs a release's economics."""
    folds: int = Field(default=5, ge=2, le=20)
    """The number of folds that give those held-out PDs."""
    seed: int = Field(default=0, ge=0, lt=2**32)
    """Decides which facilities are tested on, and which share a fold."""

    @field_validator("threshold")
    @classmethod
    def _needs_no_economics(cls, threshold: ThresholdRule) -> ThresholdRule:
        if threshold.rule == "max_profit":
            raise ValueError(
                "max_profit needs a release's economics, which a study lacks. "
                "Use min_cost, with the loss given default divided by the margin as its value"
            )
        return threshold

    @model_validator(mode="after")
    def _says_what_a_default_is(self) -> Self:
        if (self.panel is None) == (self.target is None):
            raise ValueError("give either panel or target")
        needs_panel = any(candidate.horizon or candidate.observations == "all" for candidate in self.candidates)
        if self.panel is None and needs_panel:
            raise ValueError("a candidate's horizon and observations need a panel")
        if self.panel is not None and (self.default_value is not None or self.group_column):
            raise ValueError("default_value and group_column go with target; a panel has its own")
        # Naming a candidate builds its training settings, so this also refuses any that are invalid.
        names = {self.name_of(candidate) for candidate in self.candidates}
        if len(names) < len(self.candidates):
            raise ValueError("candidates that are so alike need a name each")
        return self

    def name_of(self, candidate: Candidate) -> str:
        """Give the name that a candidate has in the results.

        Parameters
        ----------
        candidate : Candidate
            A model to train.

        Returns
        -------
        str
            Its own name, or else one made from its kind, preset, horizon, selection method and observations.

        Examples
        --------
        >>> from creditgate_models import Candidate, Selection, StudySettings
        >>> candidate = Candidate(kind="isotonic", selection=Selection(method="mrmr"))
        >>> StudySettings(target="defaulted").name_of(candidate)
        'isotonic-mrmr'
        """
        settings = self.training_settings(candidate)
        if candidate.name:
            return candidate.name
        words: list[str] = [settings.kind]
        if settings.kind == "scorecard" and settings.preset == "detailed":
            words.append(settings.preset)
        if self.panel is not None:
            words.append(str(candidate.horizon or self.horizon))
        if settings.selection is not None:
            words.append(settings.selection.method)
        if candidate.observations == "all":
            words.append("all")
        return "-".join(words)

    def sample_settings(self, candidate: Candidate) -> SampleSettings:
        """Work out how to draw a candidate's sample from the panel.

        Parameters
        ----------
        candidate : Candidate
            A model to train.

        Returns
        -------
        SampleSettings
            The panel's columns, with the candidate's observations, and its horizon or else the study's.

        Raises
        ------
        InputError
            If the study has no panel.

        Examples
        --------
        >>> from creditgate_models import Candidate, Panel, StudySettings
        >>> study = StudySettings(panel=Panel(id_column="loan_id", time_column="month", target="in_default"))
        >>> study.sample_settings(Candidate(horizon=24)).horizon
        24
        """
        candidate = as_instance(candidate, "candidate", Candidate)
        if self.panel is None:
            refuse("panel", "is not set, so this study draws no sample.")
        horizon = candidate.horizon or self.horizon
        return SampleSettings(**dict(self.panel), horizon=horizon, observations=candidate.observations)

    def training_settings(self, candidate: Candidate) -> TrainingSettings:
        """Work out how to train a candidate.

        Parameters
        ----------
        candidate : Candidate
            A model to train.

        Returns
        -------
        TrainingSettings
            What the candidate sets, and the study's settings for the rest. A panel's id and time are excluded. Where
            a facility or group has several rows, validation keeps them in one fold.

        Examples
        --------
        >>> from creditgate_models import Candidate, StudySettings
        >>> study = StudySettings(target="defaulted", kind="logistic", max_bins=8)
        >>> settings = study.training_settings(Candidate(max_bins=4))
        >>> settings.kind, settings.max_bins
        ('logistic', 4)
        """
        candidate = as_instance(candidate, "candidate", Candidate)
        settings: dict[str, Any] = {}
        for source in (self, candidate):  # What neither gives is left to the candidate's kind and preset.
            for name in source.model_fields_set.intersection(_SharedOptions.model_fields):
                settings[name] = getattr(source, name)

        exclude = [*self.exclude, *candidate.exclude]
        group_column = self.group_column
        if self.panel is not None:
            exclude += [self.panel.id_column, self.panel.time_column]
            group_column = self.panel.id_column if candidate.observations == "all" else None
        validation_method = "group" if group_column else "out_of_fold"

        settings |= {
            # A panel's own target is the flag at each date. Training needs the outcome that the sample adds.
            "target": self.target or TARGET,
            "default_value": self.default_value,
            "exclude": exclude,
            "validation": {"method": validation_method, "column": group_column, "folds": self.folds},
            "seed": self.seed,
        }
        return TrainingSettings.model_validate(settings)

    def check(self, columns: Sequence[str]) -> None:
        """Check that the study's settings, and each candidate's, suit the data's columns.

        Parameters
        ----------
        columns : sequence of str
            The names of the data's columns.

        Raises
        ------
        InputError
            If a setting names an unknown column, or gives one column two roles.

        Examples
        --------
        >>> from creditgate_models import InputError, StudySettings
        >>> try:
        ...     StudySettings(target="defaulted", exclude=["region"]).check(["income", "defaulted"])
        ... except InputError as error:
        ...     print(error.code, error.field)
        unknown_column exclude
        """
        columns = as_items(columns, "columns", str, allow_empty=True)
        training_columns = columns if self.panel is None else [*columns, TARGET]
        for candidate in self.candidates or [Candidate()]:
            if self.panel is not None:
                self.sample_settings(candidate).resolved(columns)
            self.training_settings(candidate).resolved(training_columns)
