"""What a model implies: its key numbers, their elasticities, and its equilibria."""

from seirjax.analysis.equilibrium import equilibria, threshold
from seirjax.analysis.numbers import analyse, elasticities

__all__ = ["analyse", "elasticities", "equilibria", "threshold"]
