"""The method page's figure: the windows of the regression beside those of segments."""

import numpy as np
from matplotlib import pyplot as plt

import stingray_lagstats as sl

SEGMENT, DT = 10_000, 200
CENTRES = np.array([1, 3, 7]) / SEGMENT
EDGES = (CENTRES[:, None] + np.array([-0.5, 0.5]) / SEGMENT).ravel()

model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(0))
band, reference = sl.simulate_pair(model, duration=200_000, dt=DT, snr=100, rng=1)
found = sl.transfer_function([band], reference, EDGES, subtract=False, block_size=200_000)
freq = found.window_freq
step = freq[1] - freq[0]

figure, axes = plt.subplots(2, 2, figsize=(8, 5.2), sharex=True, sharey="row", layout="constrained")
for number, centre in enumerate(CENTRES):
    # Eq. 13 has a kernel about the frequency, and one about its negative.
    fejer = np.sinc((freq - centre) * SEGMENT) ** 2 + np.sinc((freq + centre) * SEGMENT) ** 2
    of_segments = fejer * model.psd(freq) * np.sinc(freq * DT) ** 2
    of_regression = found.window[0, 2 * number, 0].real
    for (top, bottom), weights in zip(
        axes.T, (of_segments / of_segments.sum(), of_regression), strict=True
    ):
        # One light curve makes the regression's window ragged, so 0.01 mHz is averaged over.
        count = round(1e-5 / step)
        smooth = np.convolve(weights, np.ones(count) / count, "same")
        top.plot(1e3 * freq, smooth / (1e3 * step), color=f"C{number}")
        bottom.plot(1e3 * freq, np.cumsum(weights), color=f"C{number}")
        for ax in (top, bottom):
            ax.axvspan(*1e3 * EDGES[2 * number : 2 * number + 2], color=f"C{number}", alpha=0.12)
axes[0, 0].set(title="Segments: Fejér kernel × PSD", ylabel="Weight per mHz", xlim=(0, 0.9))
axes[0, 1].set(title="Regression: window")
axes[1, 0].set(xlabel="Frequency (mHz)", ylabel="Weight below this frequency")
axes[1, 1].set(xlabel="Frequency (mHz)")
