"""The Python interface. Its public names are those that `streammix.__all__` lists."""

from streammix.api.classifier import MarkovClassifier
from streammix.api.mixture import MarkovMixture
from streammix.api.notices import StreammixWarning
from streammix.api.runs import Run, run
from streammix.report import Figure

__all__ = ["Figure", "MarkovClassifier", "MarkovMixture", "Run", "StreammixWarning", "run"]
