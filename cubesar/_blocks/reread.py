"""Reading a lazy array again, later, in place of keeping it in memory."""

from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.tokenize import tokenize


def reread(array: da.Array, after: list[da.Array]) -> da.Array:
    """The same array from tasks of its own, none of which starts before all of ``after`` is there.

    ``dask.graph_manipulation.bind`` is meant for this, but loses the dependencies of rechunked
    and sliced arrays. Data that are in memory already, here or on a cluster, are not copied.
    """
    culled = array.dask.cull(set(_block_keys(array)))
    graph = dict(culled)
    if any(isinstance(node, TaskRef) for node in graph.values()):
        return array
    inputs = culled.get_all_dependencies()
    token = tokenize(array.name, [other.name for other in after])
    renamed: dict[Any, Any] = {
        key: (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"
        for key, node in graph.items()
        if inputs[key] or dask.istask(node)
    }
    if not all(key in renamed for key in _block_keys(array)):
        return array
    gate = f"gate-{token}"
    awaited = [TaskRef(key) for other in after for key in _block_keys(other)]
    tasks: dict[Any, Any] = {gate: Task(gate, _wait, *awaited)}
    for key, new in renamed.items():
        own = sorted(inputs[key], key=str)
        needed = [renamed.get(name, name) for name in own]
        if not any(name in renamed for name in own):
            needed.append(gate)
        tasks[new] = Task(new, partial(_repeat, graph[key], own), *map(TaskRef, needed))
    name = f"{array.name}-{token}"
    sources: list[Any] = [array, *after]
    layers = HighLevelGraph.from_collections(name, tasks, sources)
    return da.Array(layers, name, array.chunks, meta=array)


def _block_keys(array: da.Array) -> list[Any]:
    return [(array.name, *index) for index in np.ndindex(array.numblocks)]


def _wait(*awaited: Any) -> None:
    """Hold nothing of what was awaited."""


def _repeat(node: Any, keys: list[Any], *values: Any) -> Any:
    """Run a node as it is, with values under the keys that it knows. The gate's has no key."""
    inputs = dict(zip(keys, values, strict=False))
    if isinstance(node, GraphNode):
        return node(inputs)
    # Some of Dask's own arrays write their tasks as tuples, which only a scheduler reads.
    return dask.get({key: DataNode(key, x) for key, x in inputs.items()} | {"node": node}, "node")
