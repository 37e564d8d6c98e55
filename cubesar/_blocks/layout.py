"""How a scene is cut into nodes, cells, districts and tiles."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from math import ceil, sqrt

import xarray as xr

from cubesar._blocks.capacity import block_bytes
from cubesar._cubes.ground import image_dims, pixel_spacing
from cubesar._cubes.settings import Settings
from cubesar._kernels.core.grids import Level, Patch

# The halo of the kriging: corrections reach two cells, and interpolation one more. No tile is
# narrower.
HALO_CELLS = 3
# With fewer nodes they would add no detail to a cell, and with fewer pixels it would seldom hold a
# stable one. Empirical.
_MIN_NODES_PER_CELL, _MIN_PIXELS_PER_CELL = 4, 8
# Small scenes get smaller cells, so that there is still a network of so many along each side.
_MIN_CELLS = 6
# More than the halo of the filter that splits a spectrum.
_FILTER_PIXELS = 8
# With its halo, a district of 128 cells a side needs about 2 GB at 200 dates (see the runner's
# budget). One of under 16 would be mostly halo.
_DISTRICT_CELLS, _MIN_DISTRICT_CELLS = 128, 16
# A district's halo is an eighth of it, and holds enough points to join it to its neighbours.
_HALOS_PER_DISTRICT, _MIN_DISTRICT_HALO = 8, 6
# Groups are a sixteenth of a district, so that its halo holds two, within these many cells.
_GROUPS_PER_DISTRICT, _MIN_GROUP_CELLS, _MAX_GROUP_CELLS = 16, 2, 8
# A window of fewer pixels a side has too few looks to link. A stride is about a third of a window,
# and may be a quarter more than that in order to divide a cell.
_MIN_WINDOW, _STRIDES_PER_WINDOW, _STRIDE_SLACK = 7, 3, 1.25

Pair = tuple[int, int]


@dataclass(frozen=True)
class Layout:
    """Nested grids, anchored at the scene's first pixel.

    Nodes and cells follow from the settings in metres. Tiles are the blocks of work; nothing in
    a result depends on them. The control network is solved by district, and what districts share
    is kept by group of cells. Phases are linked in a ``window`` around each stride. All sizes
    count pixels.
    """

    pixel_dims: tuple[str, str]
    shape: Pair
    spacing: tuple[float, float]
    node: Pair
    cell: Pair
    tile: Pair
    group: Pair
    district: Pair
    stride: Pair = (1, 1)
    window: Pair = (_MIN_WINDOW, _MIN_WINDOW)

    @classmethod
    def plan(cls, stack: xr.Dataset, settings: Settings) -> "Layout":
        """The layout for a stack."""
        dims, spacing = image_dims(stack), pixel_spacing(stack)
        shape = (stack.sizes[dims[0]], stack.sizes[dims[1]])
        node, cell, stride, window, linking = [], [], [], [], settings.linking
        for size, metres in zip(shape, spacing, strict=True):
            pixels = min(round(settings.screens.spacing / metres), size // (2 * _MIN_CELLS))
            asked = max(round((linking.stride or 0) / metres), 1)
            node.append(asked * max(round(pixels / asked), 1))
            pixels = max(round(settings.network.cell_size / metres), _MIN_PIXELS_PER_CELL)
            nodes = max(round(pixels / node[-1]), _MIN_NODES_PER_CELL)
            cell.append(node[-1] * max(min(nodes, size // (node[-1] * _MIN_CELLS)), 2))
            window.append(max(round(linking.window / metres), _MIN_WINDOW, asked))
            longest = _STRIDE_SLACK * window[-1] / _STRIDES_PER_WINDOW
            divisors = [x for x in range(1, int(longest) + 1) if cell[-1] % x == 0]
            stride.append(asked if linking.stride else divisors[-1])
        cells = [ceil(size / step) for size, step in zip(shape, cell, strict=True)]
        series = 8 * stack.sizes["time"]
        budget = block_bytes(settings, series * shape[0] * shape[1]) / (series * cell[0] * cell[1])
        reach = max(selection_radius(settings), node_average(settings, cell, spacing) / 2)
        # The last cell of a tile may be only one pixel wide.
        least = [
            max(HALO_CELLS, 1 + ceil(max(reach / m + _FILTER_PIXELS, w + 2 * s + n) / c))
            for m, c, w, s, n in zip(spacing, cell, window, stride, node, strict=True)
        ]
        across = _tile_cells(cells[1], max(sqrt(budget), budget / cells[0]), least[1])
        down = _tile_cells(cells[0], budget / across, least[0])
        tile = (down * cell[0], across * cell[1])
        wanted = settings.network.district_size
        sides = [
            round(wanted / (c * m)) if wanted else _DISTRICT_CELLS
            for c, m in zip(cell, spacing, strict=True)
        ]
        group = min(max(min(sides) // _GROUPS_PER_DISTRICT, _MIN_GROUP_CELLS), _MAX_GROUP_CELLS)
        districts = [_district_cells(n, side, group) for n, side in zip(cells, sides, strict=True)]
        return cls(
            pixel_dims=dims,
            shape=shape,
            spacing=spacing,
            node=(node[0], node[1]),
            cell=(cell[0], cell[1]),
            tile=tile,
            group=(group * cell[0], group * cell[1]),
            district=(districts[0] * cell[0], districts[1] * cell[1]),
            stride=(stride[0], stride[1]),
            window=(window[0], window[1]),
        )

    @property
    def district_halo(self) -> Pair:
        """The cells by which a district reaches into its neighbours."""
        down, across = (_halo_cells(n // c) for n, c in zip(self.district, self.cell, strict=True))
        return down, across

    def by_district(self) -> "Layout":
        """The layout whose tiles are the districts."""
        return replace(self, tile=self.district)

    @classmethod
    def of(cls, cube: xr.Dataset) -> "Layout":
        """The layout that the output of a stage carries."""
        return cls(**{key: tuple(value) for key, value in json.loads(cube.attrs["layout"]).items()})

    def dumps(self) -> str:
        """The text that `of` reads."""
        return json.dumps(asdict(self))

    def dims(self, level: Level) -> tuple[str, str]:
        """The names of a grid's dimensions."""
        return self.pixel_dims if level == "pixel" else (f"{level}_row", f"{level}_column")

    def step(self, level: Level) -> Pair:
        """Pixels per element of a grid."""
        return (1, 1) if level == "pixel" else getattr(self, level)

    def chunks(self, level: Level) -> list[tuple[int, ...]]:
        """The elements in each tile, along each axis."""
        return [
            tuple(ceil(min(tile, size - start) / step) for start in range(0, size, tile))
            for size, tile, step in zip(self.shape, self.tile, self.step(level), strict=True)
        ]

    def tiles(self, level: Level) -> dict[str, tuple[int, ...]]:
        """The `chunks`, by dimension."""
        return dict(zip(self.dims(level), self.chunks(level), strict=True))

    def in_nodes(self, cells: Pair) -> Pair:
        """A halo of cells, counted in nodes."""
        down, across = (n * c // k for n, c, k in zip(cells, self.cell, self.node, strict=True))
        return down, across

    def patch(self, level: Level, tile: Pair | None = None, halo: Pair = (0, 0)) -> Patch:
        """A grid's part in one tile, widened by ``halo`` elements; or else the whole grid."""
        step, start, shape = self.step(level), [], []
        for axis in (0, 1):
            first, last = 0, ceil(self.shape[axis] / step[axis])
            if tile is not None:
                width = self.tile[axis] // step[axis]
                first = max(tile[axis] * width - halo[axis], 0)
                last = min((tile[axis] + 1) * width + halo[axis], last)
            start.append(first)
            shape.append(last - first)
        return Patch((start[0], start[1]), (shape[0], shape[1]), step, self.spacing)


def selection_radius(settings: Settings) -> float:
    """Metres within which the selector compares pixels."""
    chosen = settings.candidates
    return {"pairs": chosen.pair_radius, "point_target": chosen.quality_radius}.get(
        chosen.selector or "", 0
    )


def node_average(settings: Settings, cell: Sequence[int], spacing: Sequence[float]) -> float:
    """The moving average in metres if it is done on the nodes; zero if on the cells, or unset."""
    # Cells resolve an average that spans three of them.
    width = settings.screens.average or 0
    return width if width < 3 * min(cell[0] * spacing[0], cell[1] * spacing[1]) else 0


def _tile_cells(cells: int, wanted: float, least: int) -> int:
    """A width near ``wanted`` that cuts evenly, and leaves a last tile as wide as the halo."""
    width = max(ceil(cells / ceil(cells / max(wanted, 1))), least)
    while 0 < cells % width < least and width < cells:
        width += 1
    return width


def _halo_cells(district: int) -> int:
    return max(district // _HALOS_PER_DISTRICT, _MIN_DISTRICT_HALO)


def _district_cells(cells: int, wanted: int, group: int) -> int:
    """Whole groups that cut evenly. A scene that a district and its halo would cover is not cut."""
    wanted = max(wanted, _MIN_DISTRICT_CELLS)
    count = 1 if cells <= wanted + 2 * _halo_cells(wanted) else ceil(cells / wanted)
    width = group * ceil(cells / count / group)
    while 0 < cells % width < _halo_cells(width) and width < cells:
        width += group
    return width
