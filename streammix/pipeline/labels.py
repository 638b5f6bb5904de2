"""The classifier's part in the stages. Its modules are loaded only for it, since SciPy is slow."""

from streammix.classifying.records import Classification
from streammix.errors import LogError
from streammix.models.classifier import Classifier
from streammix.models.model import Model
from streammix.pipeline.workspace import Workspace
from streammix.progress import Progress
from streammix.store.dataset import Dataset
from streammix.wording import listed


def check_labels(dataset: Dataset) -> None:
    if len(dataset.labelled) < 2:
        has = f"only the label {listed(dataset.labelled)}" if dataset.labelled else "no label"
        raise LogError(
            f"A classifier needs examples of two labels or more, and the sessions have {has}. "
            "An empty label means unknown (in Python, so does -1), so also label some sessions "
            "that are not of the kind you seek."
        )


def fit_classifier(
    workspace: Workspace, dataset: Dataset, model: Model
) -> tuple[Classifier, Classification]:
    from streammix.classifying.describing import describe, warnings_for
    from streammix.classifying.training import Training

    training = Training.on(dataset, model, workspace.config)
    trained = training.run(workspace.progress)
    found = describe(training, trained)
    for warning in warnings_for(found, training, trained):
        workspace.progress.warn(warning)
    return trained.classifier, found


def warn_of_lacking_evidence(model: Model, dataset: Dataset, progress: Progress) -> None:
    used = model.classifier.attributes.names if model.classifier else []
    if lacking := [name for name in used if name not in dataset.attributes.sources]:
        progress.warn(lacking_evidence_warning(lacking))


def lacking_evidence_warning(attributes: list[str]) -> str:
    return (
        f"The classifier uses {listed(attributes, 5)}, which these sessions lack. They count as "
        "average there, so the cross-validated figures do not hold for them. Supply that, or fit "
        "again with only the other attributes in model.evidence."
    )
