"""Steps of numba's that widefit's kernels do not need, and that a first call would wait for.

All that rests on numba's private names is here. Where a name has gone, its step is no longer
skipped, and nothing else changes.
"""

import uuid
from functools import partial
from typing import Any

from llvmlite.binding import Linkage
from numba.core import caching, config
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

from widefit._lazy import no_collection

_LEVEL = 2  # Of optimisation. The next takes longer, and gives no faster loops.
_PRIVATE = "_codegen", "_final_module", "_shared_module", "_optimize_final_module"


def _skip(*arguments: Any) -> None:
    pass


class StandardCompiler(Compiler):
    """numba's own steps, with no garbage collection among them."""

    def compile_extra(self, func: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(func.__qualname__)
        library.enable_object_caching()
        if all(hasattr(library, name) for name in _PRIVATE):
            self.trim(library)
        self.state.library = library
        with no_collection():
            return super().compile_extra(func)

    def trim(self, library: Any) -> None:
        """Take steps out of the making of this library."""


class OnePassCompiler(StandardCompiler):
    """Optimises once. numba does so three times, to clear loops of the counting of references."""

    def trim(self, library: Any) -> None:
        if hasattr(library._codegen, "_pass_builder"):
            library._optimize_functions = _skip
            library._optimize_final_module = partial(_optimise_once, library)


def _optimise_once(library: Any) -> None:
    for function in library._final_module.functions:
        if function.linkage == Linkage.linkonce_odr:  # So that it is dropped once it is inlined.
            function.linkage = Linkage.internal
    manager, builder = library._codegen._module_pass_manager(opt=_LEVEL)
    manager.run(library._final_module, builder)


class PartCompiler(StandardCompiler):
    """Leaves a part as LLVM's instructions. Each kernel that calls it optimises its own copy."""

    def trim(self, library: Any) -> None:
        library._optimize_functions = _skip
        library._optimize_final_module = partial(_keep_for_callers, library)


def _keep_for_callers(library: Any) -> None:
    """Set a library's functions aside for linking, and ask for no machine code of them."""
    own = library._final_module
    library._shared_module = own.clone()
    for function in own.functions:
        if not function.is_declaration:
            if function.linkage == Linkage.external:
                library._shared_module.get_function(function.name).linkage = Linkage.linkonce_odr
            function.linkage = Linkage.available_externally


def adjust_cache(compiled: Any, function: Any) -> None:
    """Make a function's cache quick to load, and safe for several processes to fill at once."""
    cache = getattr(compiled, "_cache", None)
    if cache is None:
        return
    # numba takes the first free number, without a lock. Two workers with a cold cache can take the
    # same one for different signatures, and later runs would then load one in place of the other.
    files: Any = getattr(cache, "_cache_file", None)
    if name := getattr(files, "_data_name", None):
        files._data_name = lambda _: name(uuid.uuid4().int >> 80)
    own = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        context = _Unrefreshed(context)
        with no_collection():
            return own(signature, context) or _installed(function).load_overload(signature, context)

    cache.load_overload = load


def _installed(function: Any) -> Any:
    """The cache in the package's folder, which numba ignores if the user cannot write there."""
    in_tree = vars(caching).get("InTreeCacheLocator") or vars(caching).get("_InTreeCacheLocator")
    if in_tree is None or getattr(config, "CACHE_DIR", None):
        return caching.NullCache()
    locators = [type("Locator", (in_tree,), {"ensure_cache_path": _skip})]
    details = type("Details", (caching.CompileResultCacheImpl,), {"_locator_classes": locators})
    try:
        return type("Installed", (caching.FunctionCache,), {"_impl_class": details})(function)
    except RuntimeError:  # The source is not a file.
        return caching.NullCache()


class _Unrefreshed:
    """A context for loading machine code, which needs none of the rules for compiling NumPy."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        """Start numba's allocator, and no more."""
        rtsys.initialize(self._context)
