"""A `cached_property` without the lock that makes that of functools slow before Python 3.12."""

from typing import TYPE_CHECKING

__all__ = ["cached_property"]

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """Works a value out when it is first read, and then keeps it in the instance."""

        def __init__(self, method):
            """Stand in for a method without arguments."""
            self._method, self._name, self.__doc__ = method, method.__name__, method.__doc__

        def __get__(self, instance, owner=None):
            """Run once, as the instance's own attribute then hides this one."""
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._method(instance)
            return value
