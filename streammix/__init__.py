"""Find the kinds of visitor in click logs, with mixtures of Markov chains."""

from streammix.version import __version__

__all__ = ["__version__"]
