"""Changes to a plan's generators and banks that keep the devices' own rules."""

import math

from radialopt.heuristics.moves import RandomState, pick, uniform
from radialopt.validation.devices import Device, Devices, Unit
from radialopt.validation.jit import inner_kernel
from radialopt.validation.network import Grid


@inner_kernel
def _has_range(unit: Unit) -> bool:
    return unit.least < unit.most or unit.least_slope < unit.most_slope


@inner_kernel
def is_sized(grid: Grid, device: Device) -> bool:
    return device.is_bank or _has_range(grid.unit)


@inner_kernel
def first_movable(grid: Grid) -> int:
    """Where the devices with a choice of bus or size begin."""
    return 0 if grid.units < len(grid.sites) or _has_range(grid.unit) else grid.units


@inner_kernel
def room_for(grid: Grid, devices: Devices, at: int) -> float:
    """The most that a generator may supply beside the others."""
    room = grid.unit.total
    for other in range(grid.units):
        room -= devices[other].output.real * (other != at)
    return max(grid.unit.least, min(grid.unit.most, room))


@inner_kernel
def nearest_output(unit: Unit, wanted: complex, most: float) -> complex:
    """The allowed output nearest to `wanted`, with a P of at most `most`."""
    p = min(max(wanted.real, unit.least), most)
    slope = unit.most_slope if wanted.imag > unit.most_slope * p else unit.least_slope
    if unit.least_slope * p <= wanted.imag <= unit.most_slope * p:
        return complex(p, wanted.imag)
    p = min(max((wanted.real + slope * wanted.imag) / (1 + slope * slope), unit.least), most)
    return complex(p, slope * p)


@inner_kernel
def _bank_size(grid: Grid, output: complex) -> int:
    """Its place among the sizes, or -1 for no bank."""
    size = -1
    while size + 1 < len(grid.bank) and grid.bank[size + 1].output <= output.imag * (1 + 1e-9):
        size += 1
    return size


@inner_kernel
def added_capital(grid: Grid, device: Device, before: complex, after: complex) -> float:
    if not device.is_bank:
        return grid.unit.price * (after.real - before.real)
    old, new = _bank_size(grid, before), _bank_size(grid, after)
    return (grid.bank[new].capital if new >= 0 else 0.0) - (grid.bank[old].capital if old >= 0 else 0.0)


@inner_kernel
def random_move(grid: Grid, devices: Devices, at: int, random: RandomState) -> tuple[int, complex, int, complex]:
    """A new bus, a new output or both for a device; the bus is -1 where the move is barred.

    Then a partner and what it adds to its own output, which is how sizes shift under a cap on their sum. Without one,
    those are the device itself and nothing.
    """
    device, unit = devices[at], grid.unit
    sites = grid.bank_sites if device.is_bank else grid.sites
    kind = uniform(random) if is_sized(grid, device) else 0.0
    site, output = sites[pick(random, len(sites))] if kind < 0.6 else device.bus, device.output
    for index in range(len(devices)):
        other = devices[index]
        is_there = other.bus == site and other.is_bank == device.is_bank and (other.output != 0 or not other.is_bank)
        if is_there and (index != at or kind < 0.3):
            return -1, output, at, 0j
    if kind < 0.3:
        return site, output, at, 0j
    if device.is_bank:
        size = _bank_size(grid, output) + 2 * pick(random, 2) - 1
        if uniform(random) < 0.3 or not -1 <= size < len(grid.bank):
            size = pick(random, len(grid.bank) + 1) - 1
        return site, complex(0.0, grid.bank[size].output if size >= 0 else 0.0), at, 0j
    # Steps of every scale, since the range may be far wider than what the network can take.
    scale = output.real if output.real > 0 and uniform(random) < 0.8 else unit.most
    step = complex(uniform(random) - 0.5, uniform(random) - 0.5) * (2 * scale * math.exp(-5 * uniform(random)))
    room = room_for(grid, devices, at)
    partner = pick(random, grid.units) if kind > 0.8 else at
    if partner == at:
        return site, nearest_output(unit, output + step, room), at, 0j
    output = nearest_output(unit, output + complex(-abs(step.real), step.imag), output.real)
    held, freed = devices[partner].output, device.output - output
    most = min(unit.most, room_for(grid, devices, partner) + freed.real)
    return site, output, partner, nearest_output(unit, held + freed, most) - held
