"""Processor instructions that Numba does not offer. `lowering` has most compiled forms."""

from ctypes import CFUNCTYPE, c_double, c_int64
from typing import Any

import numpy as np

from cachesim.core.arrays import Array

ROWS, LANES = 4, 16  # a block of a product that fits in the registers of any vector unit
STAMPS = 8  # 32-bit numbers in a register
Lanes = Any
"""LANES float32 numbers in a register. They take + - * and /, with each other and with numbers."""
CALLBACK = CFUNCTYPE(c_int64, *[c_int64] * 5, c_double, c_double)


def call_back(address: int, whole: tuple[int, ...], first: float, second: float) -> int:
    """Calls the CALLBACK at this address with five integers and two floats."""
    return CALLBACK(int(address))(*map(int, whole), first, second)


def preload(state: Any, row: int) -> None:
    """Starts loading a row of an array, or of each per-object array in a state. Never faults."""


def bit_length(value: int) -> int:
    """The number of binary digits of a non-negative integer."""
    return int(value).bit_length()


def load_word(data: Array, at: int) -> Any:
    """Eight bytes of a byte array as one unsigned integer. The caller keeps within bounds."""
    return data[at : at + 8].view("<u8")[0]


def multiply_block(a: Array, b: Array, result: Array, row: int, column: int, add: bool) -> None:
    """The ROWS by LANES cells of `a @ b` from this corner, set in `result` or added to it."""
    rows, columns = slice(row, row + ROWS), slice(column, column + LANES)
    result[rows, columns] = a[rows] @ b[:, columns] + (result[rows, columns] if add else 0)


def bit_count(word: Any) -> int:
    """The ones among a 64-bit word's binary digits."""
    return int(word).bit_count()


def add_lanes(totals: Array, at: Any, masks: Array, amount: Any) -> None:
    """Adds to the 64 bytes of integers from `at` on, where `masks` has all its bits set."""
    totals[at : at + len(masks)] += masks & amount


def restamp(stamps: Array, counts: Array, limits: Array) -> int:
    """In each of STAMPS lanes where the count is a limit past the stamp, both become the count + 1.

    Returns a bit for each such lane.
    """
    is_due = counts - stamps >= limits
    counts += is_due
    stamps[is_due] = counts[is_due]
    return int(np.packbits(is_due, bitorder="little")[0])


def load(row: Array) -> Lanes:
    """From a contiguous row of float32 or uint16."""
    return row.astype(np.float32)


def store(row: Array, lanes: Lanes) -> None:
    row[:] = lanes


def clip(lanes: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return np.minimum(np.maximum(lanes, low), high)


def rough_log2(lanes: Lanes) -> Lanes:
    """Exact at powers of two, and linear between."""
    return np.float32(lanes).view(np.int32).astype(np.float32) * 2.0**-23 - 127


def shifted(lanes: Lanes, by: int) -> Lanes:
    """Lane n gets lane n + by, or the outermost one."""
    return lanes[np.clip(np.arange(LANES) + by, 0, LANES - 1)]
