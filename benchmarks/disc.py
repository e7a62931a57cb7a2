"""A disc's delays in six bands, beside EzTaoX and PyROA. Each method can run without the others."""

import timing  # isort: skip

import csv
import os
import time
from contextlib import contextmanager
from importlib import metadata
from unittest import mock

import numpy as np
from campaigns import DAY, LAW, REFERENCE, WAVELENGTHS, campaign

import stingray_lagstats as sl

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
KINDS = ("plain", "skewed")
CAMPAIGNS, FEW = 30, 5
# In days. It gave PyROA a lower BIC than its default of 30.
SLOW_WINDOW = 15.0
OURS = "ours, a delay per band"
compiling = []


def in_turn(method, is_skewed, count):
    """Return what a method finds in each campaign, and its times less those of JAX's compiler."""
    found, times = [], []
    for number in range(count):
        curves = campaign(number, is_skewed)
        start = time.process_time() - sum(compiling)
        found.append(method(curves, is_skewed))
        times.append(time.process_time() - sum(compiling) - start)
    return found, times


def figures(offsets, errors, digits):
    """Return the bias, scatter and coverage, with errors from resampling whole campaigns."""

    def of(rows):
        scatter = np.sqrt(offsets[rows].var(axis=0, ddof=1).mean())
        return offsets[rows].mean(), scatter, np.mean(abs(offsets[rows]) < errors[rows])

    every = np.arange(len(offsets))
    spread = np.std([*map(of, np.random.default_rng(0).choice(every, (1000, every.size)))], axis=0)
    forms = f"{{:+.{digits}f}} ± {{:.{digits}f}}", f"{{:.{digits}f}} ± {{:.{digits}f}}"
    bias, scatter, coverage = zip(of(every), spread, strict=True)
    covered = "" if np.isnan(errors).all() else "{:.2f} ± {:.2f}".format(*coverage)
    return forms[0].format(*bias), forms[1].format(*scatter), covered


def norm_of(delays, covariance):
    """Return the disc law's norm and its error, by least squares."""
    weights = LAW if covariance is None else np.linalg.solve(covariance, LAW)
    return weights @ delays / (weights @ LAW), np.nan if covariance is None else (
        weights @ LAW
    ) ** -0.5


def publish_norms(kind, name, norms):
    norm, error = np.transpose(norms)
    row = len(norms), *figures(100 * (norm - 1), 100 * error, 1)
    timing.publish("disc-norms", kind, name, *row, n_keys=2)


def publish(kind, name, found, times, compiled=""):
    """Publish a method's rows, from the delays and their covariance in each campaign."""
    offsets = np.array([delays - LAW for delays, _ in found])
    errors = np.array([LAW * np.nan if c is None else np.diag(c) ** 0.5 for _, c in found])
    timing.publish("disc-delays", kind, name, len(found), *figures(offsets, errors, 3), n_keys=2)
    publish_norms(kind, name, [norm_of(*one) for one in found])
    timing.publish("disc-times", kind, name, timing.with_range(times), compiled, n_keys=2)


def measured(curves):
    *bands, reference = curves
    labels = {"wavelengths": WAVELENGTHS, "reference_wavelength": REFERENCE}
    return sl.transfer_function(bands, reference, **labels)


def delayed(freq, **days):
    return np.exp(2j * np.pi * DAY * np.outer([*days.values()], freq))


def our_delays(curves, is_skewed):
    tf = measured(curves)
    # The lowest bin's phases do not wrap.
    fit = tf.fit(delayed, {f"delay_{k}": lag / DAY for k, lag in enumerate(tf.lag[:, 0])})
    return np.array([*fit.params.values()]), fit.covariance


def our_norm(curves, is_skewed):
    fit = measured(curves).fit("disc")
    return fit.params["norm"] / DAY, fit.errors["norm"] / DAY


def bench_ours():
    our_norm(campaign(0, False), False)
    for is_skewed, kind in enumerate(KINDS):
        publish(kind, OURS, *in_turn(our_delays, is_skewed, CAMPAIGNS))
        norms, times = in_turn(our_norm, is_skewed, CAMPAIGNS)
        name = 'ours, ``fit("disc")``'
        publish_norms(kind, name, norms)
        timing.publish("disc-times", kind, name, timing.with_range(times), "", n_keys=2)


def with_jax(method, is_skewed, count):
    """Return the same as `in_turn`, and the time that JAX compiles for in a first campaign."""
    import jax

    versions = (
        f"{name} {metadata.version(name)}" for name in ("eztaox", "jax", "numpyro", "PyROA")
    )
    timing.publish("machine", "Peers for the disc", ", ".join(versions))
    entered = []

    @contextmanager
    def clocked(*args, **keywords):
        entered.append(time.process_time())
        yield
        spent = time.process_time() - entered.pop()
        if not entered:
            compiling.append(spent)

    def marked(*arguments):
        found = method(*arguments)
        totals.append(sum(compiling))
        return found

    totals = []
    compiling.clear()
    jax.clear_caches()
    # JAX passes through here whenever it traces, lowers or compiles.
    with mock.patch("jax._src.dispatch.log_elapsed_time", clocked):
        return *in_turn(marked, is_skewed, count), timing.rounded(totals[0])


def bench_eztaox():
    from eztaox_bridge import from_one_start, searched

    for name, method in {"``random_search``": searched, "one start": from_one_start}.items():
        for is_skewed, kind in enumerate(KINDS):
            publish(kind, f"EzTaoX, {name}", *with_jax(method, is_skewed, CAMPAIGNS))


def bench_eztaox_chains():
    from eztaox_bridge import chain
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin

    for is_skewed, kind in enumerate(KINDS):
        chains, *costs = with_jax(chain, is_skewed, FEW)
        publish(kind, "EzTaoX, NUTS", [(np.median(c, 0), np.cov(c.T)) for c in chains], *costs)
        least = min(effective_sample_size(c[None]).min() for c in chains)
        worst = max(split_gelman_rubin(c[None]).max() for c in chains)
        verdict = f"The delays have at least {least:.0f} independent draws. Split R ≤ {worst:.3f}."
        timing.publish("disc-chains", f"EzTaoX, {kind}", verdict)


def pyroa_delays(curves, is_skewed):
    from pyroa_bridge import maximum

    return maximum(curves, SLOW_WINDOW if is_skewed else None)


def bench_pyroa():
    # numba compiles here.
    pyroa_delays(campaign(0, True), True)
    for is_skewed, kind in enumerate(KINDS):
        publish(kind, "PyROA, maximum", *in_turn(pyroa_delays, is_skewed, CAMPAIGNS))


def bench_pyroa_responses():
    from pyroa_bridge import maximum

    def method(curves, is_skewed):
        # A log-normal needs a positive mean.
        start = pyroa_delays(curves, is_skewed)[0].clip(0.2)
        return maximum(curves, SLOW_WINDOW, "LogGaussian", start)

    publish("skewed", "PyROA, log-normal", *in_turn(method, True, FEW))


def bench_pyroa_chain(n_steps=1000):
    """Time a tenth of PyROA's default chain, and say how far it is from converging."""
    from emcee.autocorr import integrated_time
    from pyroa_bridge import chain

    delays, covariance = pyroa_delays(campaign(0, False), False)
    [draws], [spent] = in_turn(lambda curves, _: chain(curves, delays, n_steps), False, 1)
    kept, errors = draws[n_steps // 2 :], np.diag(covariance) ** 0.5
    shift, ratio = abs(np.median(kept, (0, 1)) - delays) / errors, kept.std((0, 1)) / errors
    verdict = (
        f"{n_steps} steps of {draws.shape[1]} walkers take {timing.rounded(spent)} s. The second "
        f"half spans {len(kept) / integrated_time(kept, tol=0).max():.0f} autocorrelation times. "
        f"Its medians are within {shift.max():.1f}σ of the maximum, and its errors are "
        f"{ratio.min():.2f} to {ratio.max():.2f} of those from the curvature."
    )
    timing.publish("disc-chains", "PyROA, plain", verdict)


def bench_ratios():
    """Divide the times that are on the page, so that one method can be timed again alone."""
    table = timing.PAGE.read_text("utf-8").split(":name: disc-times\n")[1].split("\n\n")[1]
    rows = csv.reader(line.strip() for line in table.splitlines())
    times = {(kind, name): (float(run.split()[0]), first) for kind, name, run, first in rows}
    for kind in KINDS:
        own, work = times[kind, OURS][0], f"A disc's delays in six bands, {kind}"
        for name in ("EzTaoX, ``random_search``", "EzTaoX, one start", "PyROA, maximum"):
            run, first = times[kind, name]
            if first:
                timing.publish_peer(work, f"{name}, with compiling", own, run + float(first))
            timing.publish_peer(work, f"{name}, compiled" if first else name, own, run)


if __name__ == "__main__":
    timing.main(globals())
