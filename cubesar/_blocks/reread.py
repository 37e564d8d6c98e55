"""Reading a lazy array again, later, in place of keeping it in memory."""

from typing import Any

import dask.array as da
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef


def reread(array: da.Array, after: list[da.Array]) -> da.Array:
    """The same array from tasks of its own, none of which starts before all of ``after`` is there.

    ``dask.graph_manipulation.bind`` is meant for this, but loses the dependencies of rechunked
    and sliced arrays. Data that are in memory already, here or on a cluster, are not copied.
    """
    source = dict(array.dask.cull(set(flatten(array.__dask_keys__()))))
    if any(isinstance(node, TaskRef) for node in source.values()):
        return array
    graph = convert_legacy_graph(source)
    token = tokenize(array.name, [other.name for other in after])
    gate = f"gate-{token}"
    renamed: dict[Any, Any] = {
        key: (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"
        for key, node in graph.items()
        if not isinstance(node, DataNode)
    }
    if not all(key in renamed for key in flatten(array.__dask_keys__())):
        return array
    awaited = [TaskRef(key) for other in after for key in flatten(other.__dask_keys__())]
    tasks: dict[Any, Any] = {gate: Task(gate, _first, None, *awaited)}
    for key, new in renamed.items():
        inputs = {name: renamed[name] for name in graph[key].dependencies if name in renamed}
        node = graph[key].substitute(inputs, key=new)
        tasks[new] = node if inputs else Task(new, _first, node, TaskRef(gate))
    name = f"{array.name}-{token}"
    sources: list[Any] = [array, *after]
    layers = HighLevelGraph.from_collections(name, tasks, sources)
    return da.Array(layers, name, array.chunks, meta=array)


def _first(value: Any, *awaited: Any) -> Any:
    return value
