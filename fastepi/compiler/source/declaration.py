"""What a helper's own numba decorator says about its results, which a copy of it must keep."""

from collections.abc import Callable

from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.dufunc import DUFunc

DECLARATION = "numba_declaration"  # the attribute of a copy that holds its Declaration
Decorated = Dispatcher | DUFunc

# The options that change a helper's results. Those left out only say how it is run or stored.
_KEPT_OPTIONS = "error_model", "fastmath", "locals"


class Declaration:
    """What a function's `@njit` or `@vectorize` decorator was given.

    `signatures` are the only ones for which it may be compiled, and none means that any will do.
    `options` are those of the decorator's options that can change its results.
    """

    def __init__(self, function: Decorated) -> None:
        is_ufunc = isinstance(function, DUFunc)
        dispatcher = function._dispatcher if is_ufunc else function  # type: ignore[union-attr]
        is_fixed = function._frozen if is_ufunc else not function._can_compile  # type: ignore[union-attr]
        compiled = [x.signature for x in dispatcher.overloads.values() if is_fixed]
        self.signatures = tuple(x.return_type(*x.args) for x in compiled)
        given = {**dispatcher.targetoptions, "locals": dict(dispatcher.locals)}
        self.options = {name: given[name] for name in _KEPT_OPTIONS if given.get(name) is not None}
        in_order = {k: sorted(x) if isinstance(x, set) else x for k, x in self.options.items()}
        self._fingerprint = repr((self.signatures, in_order))


def undecorated(thing: Callable) -> Callable:
    """Return the Python function inside a numba function, and anything else as it is."""
    return thing.__wrapped__ if isinstance(thing, DUFunc) else getattr(thing, "py_func", thing)
