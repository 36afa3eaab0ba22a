"""Results kept on the object that made them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

Result = TypeVar("Result")


def kept(method: Callable[..., Result]) -> Callable[..., Result]:
    """Keep a method's latest results, as many as the object's attribute `keeps` says.

    `functools.cache` would hold the object too, and so its arrays until Python next collects.
    """

    @wraps(method)
    def keeping(self: Any, *key: Any) -> Result:
        results = vars(self).setdefault(f"kept {method.__name__}", {})
        if (found := results.pop(key, None)) is None:
            for old in list(results)[: max(0, len(results) + 1 - self.keeps)]:
                results.pop(old, None)
            found = method(self, *key)
        results[key] = found
        return found

    return keeping
