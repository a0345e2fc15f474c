"""Conversion speed, as a ratio to the rtd-sensor package in the same run.

Run `python benchmarks/conversion.py`. The exit status is 1 if a ratio is under its target.
"""

import sys
from collections.abc import Callable
from time import process_time
from typing import TypeVar

import numpy as np
from rtd_sensor import pt100

from icepoint.curves import CurveBank, build_curve, check_plausible, parse_curve

READINGS = 1_000_000
CERTIFICATES = 10_000
TARGET_RATIO = 30

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = process_time()
    return work(), process_time() - start


def main() -> int:
    random, nominal = np.random.default_rng(1), parse_curve("pt100")
    half = READINGS // 2
    celsius = random.permutation(np.r_[random.uniform(-199, 0, half), random.uniform(0, 849, half)])
    ohms = nominal.to_ohms(celsius)
    listed = ohms.tolist()

    theirs, their_s = timed(lambda: [pt100.resistance_to_celsius(each) for each in listed])
    ours, our_s = timed(lambda: nominal.to_celsius(ohms))

    def load() -> CurveBank:
        r0s = random.normal(100, 0.01, CERTIFICATES).tolist()
        curves = [build_curve("cvd", {"r0": r0}, nominal=nominal) for r0 in r0s]
        for curve in curves:
            check_plausible(curve, nominal)
        return CurveBank(curves)

    bank, load_s = timed(load)
    index = random.integers(CERTIFICATES, size=READINGS)
    banked, bank_s = timed(lambda: bank.to_celsius(index, ohms))
    difference = np.abs(ours - theirs).max()

    print(f"{READINGS:,} platinum readings, half below 0 °C, in CPU time")
    print(f"rtd-sensor: {their_s:.2f} s")
    print(f"one curve: {our_s:.3f} s, {their_s / our_s:.0f} times as fast (target {TARGET_RATIO})")
    print(f"{CERTIFICATES:,} curves mixed: {bank_s:.3f} s, {their_s / bank_s:.0f} times as fast")
    print(f"building and checking those curves: {load_s:.2f} s")
    print(f"largest difference from rtd-sensor: {difference:.1e} K")
    right = difference < 1e-6 and not np.isnan(banked).any()
    return 0 if right and their_s / our_s >= TARGET_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
