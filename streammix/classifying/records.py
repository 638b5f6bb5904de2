"""What summary.json says of a classifier."""

from typing import Any, Literal

from streammix.records import Record


class CalibrationBin(Record):
    sessions: int
    claimed: float
    """The mean probability of their predicted labels."""
    right: float


class Quality(Record):
    """On labelled sessions, each predicted without its own fold's labels."""

    accuracy: float
    auc: float
    """The mean, over labels, of one against the rest."""
    log_loss: float
    calibration_error: float
    calibration: list[CalibrationBin]


class Sign(Record):
    """Something that speaks for a label."""

    kind: Literal["jump", "first", "last", "state", "dwell", "attribute"]
    of: list[str]
    """States; or an attribute, and any level of it."""
    value: float
    others: float
    """A mean in the label's sessions, and in the other labelled ones; for a dwell, in seconds."""


class LabelSummary(Record):
    label: str
    sessions: int
    auc: float
    recall: float
    precision: float | None
    signs: list[Sign]


class SessionToLabel(Record):
    id: dict[str, Any]
    predicted_label: str
    predicted_probability: float


class Classification(Record):
    sessions: int
    """The labelled ones that it learned from and was judged on; of very many, a sample."""
    folds: int
    split_by: Literal["session", "user"]
    classifier: Quality
    mixture: Quality
    """One chain for each label, as without `classify`."""
    constant: Quality
    auc_standard_error: float
    labels: list[LabelSummary]
    confusion: list[list[int]]
    """Sessions by their label, and then by the predicted one."""
    influence: dict[str, float]
    attributes: list[str]
    label_next: list[SessionToLabel]
