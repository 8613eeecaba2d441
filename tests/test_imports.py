from graphlib import TopologicalSorter

import pytest


@pytest.mark.parametrize("package", ["fusion", "drivers", "hil"])
def test_no_module_imports_a_package_that_imports_it(package):
    """Import-linter compares siblings, and so misses a cycle through an ``__init__``."""
    graph = pytest.importorskip("grimp").build_graph(package, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 50
