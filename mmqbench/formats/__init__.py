"""Reading and writing files: problems, tables, SBML, suites and answers."""

from mmqbench.formats.messages import InputWarning

__all__ = ["InputWarning"]
