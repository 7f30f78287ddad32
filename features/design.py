"""The few filters that streams need, designed without the second that `scipy.signal` takes to load.

Saved models hold no coefficients, so these must stay equal to SciPy's in every bit. That fixes
the order of each operation here.
"""

import math

import numpy as np


def _warped(edges: list[float], sfreq: float) -> np.ndarray:
    """The analogue frequencies that s = 4 (z - 1) / (z + 1) maps to these."""
    shares = np.array(edges, dtype=np.float64) / (sfreq / 2)
    if not (np.diff([0.0, *shares, 1.0]) > 0).all():
        raise ValueError(f"A filter's edges must rise from above 0 to under {sfreq / 2:g} Hz.")
    return 4.0 * np.tan(np.pi * shares / 2.0)


def butterworth_band(low: float, high: float, sfreq: float, order: int) -> np.ndarray:
    """Second-order sections, with the sharpest last. `order` is even."""
    if order < 2 or order % 2:
        raise ValueError(f"A band-pass needs an even order, not {order}.")
    lower, upper = _warped([low, high], sfreq)
    width, middle = float(upper - lower), math.sqrt(lower * upper)
    halves = -np.exp(1j * np.pi * np.arange(1.0 - order, order, 2) / (2 * order)) * width / 2
    spread = np.sqrt(halves**2 - middle**2)
    analogue = np.concatenate((halves + spread, halves - spread))
    gain = width**order * (np.complex128(4.0**order) / np.prod(4.0 - analogue)).real
    poles = np.sort((4.0 + analogue) / (4.0 - analogue))
    poles = poles[poles.imag > 0]
    zeros, sections = [-1.0] * order + [1.0] * order, []
    # The sharpest poles have the first pick of the zeros, and take the nearest.
    for pole in poles[np.argsort(np.abs(1 - np.abs(poles)), kind="stable")]:
        a, b, *zeros = sorted(zeros, key=lambda zero: (np.abs(zero - pole), zero))
        sections.append([1.0, 0.0 - (a + b), a * b, *np.poly([pole, pole.conjugate()])])
    sos = np.array(sections[::-1])
    sos[0, :3] *= gain
    return sos


def first_order_high_pass(edge: float, sfreq: float) -> np.ndarray:
    """A Butterworth filter, as one section."""
    analogue = _warped([edge], sfreq) / np.array([-1 + 0j])
    gain, pole = (4.0 / (4.0 - analogue))[0].real, ((4.0 + analogue) / (4.0 - analogue))[0].real
    return np.array([gain, -gain, 0.0, 1.0, -pole, 0.0])


def notch(centre: float, quality: float, sfreq: float) -> np.ndarray:
    """One section, whose stop band is `centre / quality` wide at 3 dB."""
    share = 2 * centre / sfreq
    gain = 1.0 / (1.0 + math.tan(share / quality * math.pi / 2.0))
    cosine = math.cos(share * math.pi)
    return np.array(
        [gain, gain * (-2.0 * cosine), gain, 1.0, -2.0 * gain * cosine, 2.0 * gain - 1.0]
    )
