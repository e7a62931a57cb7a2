"""The width of every prior (Eq. M8), and the false-alarm probability of every detection.

Each prior is a Gaussian of zero mean, and each width is its standard deviation.
"""

# The change of a PSD's slope at a knot, for one knot per octave.
SLOPE_CHANGE = 0.7
# The difference between the two bands' slopes in one piece.
SLOPE_DIFFERENCE = 0.5
# The log of a factor on the reference's PSD within one frequency bin.
LEVEL_IN_BIN = 0.5
# The log of a power over its starting value. It only keeps one that the data do not show finite.
LOG_POWER = 15.0
# The log of a QPO's half-width over its starting value, in the reference's PSD.
LINE_WIDTH = 3.0
# The change of γ from knot to knot, and across an end of the range in which a lag model holds.
COHERENCE_CHANGE, COHERENCE_JUMP = 0.2, 1.0
# A bin's phase less its starting value, in rad. It only keeps an incoherent bin from wandering.
PHASE = 5.0
# The change of a QPO's phase from zero frequency to its centre, in rad.
PHASE_SLOPE = 1.0
# The change of a transfer function from knot to knot, and from the continuum to a QPO, over the
# band's gain. Within the bins the data choose among three widths; outside them it is the widest.
TRANSFER_CHANGES, TRANSFER_OF_QPO = (0.1, 0.3, 1.0), 3.0
# Its mean over the band's gain. It only keeps that of a band without any signal finite.
TRANSFER = 100.0
# The log of a band's incoherent power over the reference's: its mean change in an octave, which
# is 1.4 for white against red noise; each change less that; and its mean less that for γ² = 0.9.
INCOHERENCE_TREND, INCOHERENCE_CHANGE, INCOHERENCE = 0.7, 0.5, 6.0
# An observation's two log gains: their mean, and their difference.
GAINS_OF_FRACTIONAL_DATA = (0.3, 0.15)
GAINS_OF_OTHER_DATA = (1.5, 0.5)
# The log of a noise variance over that which the error bars, or the fastest variations, suggest.
NOISE_FROM_ERROR_BARS = 1.5
NOISE_FROM_SCATTER = 3.0
# The same where the error bars are taken at their word, as photon counts allow.
NOISE_AS_STATED = 0.01

FALSE_ALARM = 0.005
# That of a QPO, among all the frequencies searched.
QPO_FALSE_ALARM = 0.01
# That of the coherence in one bin, or of a QPO that was found. Eq. 26 has 1% at m = 10, and 2.6%
# at m = 5.
COHERENCE_FALSE_ALARM = 0.02
# A fall of the log-likelihood by less than this, 3σ, does not rule out another maximum.
THREE_SIGMA_FALL = 4.5
# The log-prior of a phase within ±π. The data then cast doubt on it when they prefer a wrapped one
# by 2σ.
NOT_WRAPPED = THREE_SIGMA_FALL + 2.0


def of_gains(is_fractional: bool) -> tuple[float, float]:
    """Return the widths for the mean and the difference of an observation's two log gains."""
    return GAINS_OF_FRACTIONAL_DATA if is_fractional else GAINS_OF_OTHER_DATA


def of_noise(has_errors: bool) -> float:
    """Return the width for the log of a factor on the noise variance."""
    return NOISE_FROM_ERROR_BARS if has_errors else NOISE_FROM_SCATTER
