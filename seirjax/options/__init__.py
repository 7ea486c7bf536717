"""How an option is defined, once. The groups themselves stand in `options.py` of the package that uses them."""

from seirjax.options.definition import TOP, Option, Options, checked_names, option
from seirjax.options.limits import Between, OneOf, WholeNumber

__all__ = ["TOP", "Between", "OneOf", "Option", "Options", "WholeNumber", "checked_names", "option"]
