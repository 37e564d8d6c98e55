"""What a task reads and writes is checked against the registry."""

import numpy as np
import pytest

import cubesar
from cubesar._blocks.mapping import map_tiles
from cubesar._cubes.variables import VARIABLES, validate
from cubesar._kernels.core.records import Record


class Noise(Record):
    cell_noise: np.ndarray


@pytest.fixture(scope="module")
def seeds(town):
    return cubesar.select_seeds(town[0], {"blocks.megabytes": 2}).compute()


def test_a_task_gets_its_variables_by_name(seeds):
    def double(tile, *, given: Noise, seed_noise: np.ndarray) -> Noise:
        return Noise(cell_noise=given.cell_noise + seed_noise)

    doubled = map_tiles(double, seeds).cell_noise
    assert doubled.data.npartitions > 1
    np.testing.assert_allclose(doubled, 2 * seeds.cell_noise)


@pytest.mark.parametrize("spoil", [lambda x: x[None], lambda x: x[1:], lambda x: 1j * x])
def test_an_output_of_another_shape_or_kind_is_an_error(seeds, spoil):
    def wrong(tile, *, cell_noise: np.ndarray) -> Noise:
        return Noise(cell_noise=spoil(cell_noise))

    with pytest.raises(TypeError, match="shaped|cast"):
        map_tiles(wrong, seeds).compute()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda cube: cube.drop_vars("cell_pixel"), "needs 'cell_pixel'"),
        (lambda cube: cube.drop_dims("term"), "same version"),
        (lambda cube: cube.transpose("cell_column", ...), "must have the dimensions"),
        (lambda cube: cube.assign(cell_phasor=cube.cell_phasor.real), "type like complex64"),
    ],
)
def test_a_spoilt_input_is_refused_at_once(seeds, spoil, message):
    with pytest.raises(cubesar.CubesarError, match=message):
        cubesar.unwrap_network(spoil(seeds))


def test_every_stage_gives_what_the_registry_says(town, town_result, seeds):
    stack = town[0]
    pairs = cubesar.unwrap_interferograms(cubesar.mai(stack))
    cubes = [
        cubesar.separate_screens(cubesar.krige_field(cubesar.unwrap_network(seeds))),
        cubesar.select_points(stack),
        cubesar.ipta(stack, {"separation.events": "2005-01-01"}),
        cubesar.decompose(town_result),
        cubesar.stack_size_study(town_result, [10]),
        pairs,
        cubesar.invert_pairs(pairs),
        cubesar.sbas(pairs),
    ]
    for cube in cubes:
        assert set(cube.data_vars) <= set(VARIABLES)
        validate(cube, *cube.data_vars)
