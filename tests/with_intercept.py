"""`recover` as the regressor and the report call it, but for any kind of data."""

from ptls.posterior import _recover
from ptls.posterior._data import Data
from ptls.posterior._errors import Errors


def estimate(A, b, weights=None, *, intercept=False, positive=False, **options):
    """The answer, and its intercept."""
    data = Data(A, b, weights, intercept=intercept, positive=positive)
    stated = [options.pop(name, None) for name in ("variance", "noise_ratio")]
    found = _recover.estimate(data, Errors(data, A, *stated), **options)
    return found, data.intercept_for(found.x)
