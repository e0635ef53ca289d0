"""Steps of numba's that widefit's kernels do not need, and that a first call would wait for.

They rest on numba's private names. Where a name has gone, its step is no longer skipped, and
nothing else changes.
"""

from functools import partial
from typing import Any

from llvmlite.binding import Linkage
from numba.core.compiler import Compiler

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
