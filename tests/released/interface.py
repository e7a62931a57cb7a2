"""The public interface as plain data; run as a script, it prints the record of a release."""

import dataclasses
import inspect
import json
import warnings

from stingray import EventList

import stingray_lagstats as sl
from stingray_lagstats import reproduce
from stingray_lagstats._cli.main import build_parser


def parameters(function):
    """Return each parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def results():
    """Return one of each kind of object that the package hands out."""
    model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(50))
    band, reference = sl.simulate_pair(model, duration=1e5, dt=100, snr=20, rng=1)
    lags, sizes = sl.lag_spectrum(band, reference, 4000), {"dt": 100, "segment_size": 4000}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = lags.fit(sl.ConstantLag())
        transfer = sl.transfer_function([band], reference, [1e-4, 4e-4], dt=1000, subtract=False)
        of_transfer = transfer.fit(sl.ConstantLag())
    energy = sl.lag_energy_spectrum(
        [band], reference, 4000, freq_range=(0, 1e-3), energies=[1, 2], subtract=False
    )
    found = [
        *(model, lags, fit, lags.check(), lags.check()[0], lags.provenance, lags.fit_coherence()),
        *(band, band.truth, band.lagstats, sl.LagCrossspectrum()),
        *(sl.BendingPowerLaw(), sl.ConstantLag(), sl.PowerLawLag(), sl.TopHatLag()),
        sl.expected_bias(model, m=20, snr=9, **sizes),
        sl.monte_carlo(model, m=5, n_trials=20, snr=9, rng=1, **sizes),
        sl.plan_segments(model, exposure=1e5, snr=9, dt=100, segment_sizes=[4000]),
        *(energy, energy.fit(sl.ConstantLag())),
        sl.likelihood_lags(band, reference, dt=1000),
        *(transfer, of_transfer, sl.compare(of_transfer, of_transfer, rng=1, n_simulations=1)),
        *(lags.split("time"), EventList().lagstats, sl.Lorentzian(), sl.ConstantPhase()),
        sl.ResponseLag([0, 100, 200], [0, 1, 0]),
    ]
    return {type(result).__name__: result for result in found}


def own_members(kind):
    """Return the public names that a class has from this package, and not from its host."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(sl.__name__)]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def flags():
    commands = build_parser()._subparsers._group_actions[0].choices
    return {
        f"{command} {flag}": {
            "nargs": action.nargs,
            "required": action.required,
            "choices": list(action.choices or []),
        }
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings
    }


def describe():
    names = {module.__name__: sorted(module.__all__) for module in (sl, reproduce)}
    callables = {
        name: getattr(module, name) for module in (sl, reproduce) for name in module.__all__
    }
    signatures = {n: parameters(f) for n, f in callables.items() if inspect.isfunction(f)}
    signatures |= {n: parameters(callables[n]) for n in ("CrossSpectrumModel", "LagCrossspectrum")}
    made = results()
    kinds = {name: type(result) for name, result in made.items()}
    kinds["Reproduction"] = inspect.signature(reproduce.reproduce_paper).return_annotation
    for label, kind in kinds.items():
        names[label] = own_members(kind)
        for name in names[label]:
            if callable(method := getattr(kind, name, None)) and inspect.isroutine(method):
                signatures[f"{label}.{name}"] = parameters(method)
    tables = {n: r.to_table() for n, r in made.items() if "to_table" in names[n]}
    tables["MonteCarloRuns.summary"] = made["MonteCarloRuns"].summary()
    for label, table in tables.items():
        names[f"{label} columns"] = [
            f"{name} [{getattr(column, 'unit', None) or ''}]" for name, column in table.items()
        ]
        names[f"{label} metadata"] = sorted(table.meta)
    names["verdicts"] = [verdict.name for verdict in made["Checklist"]]
    return {"names": names, "signatures": signatures, "flags": flags()}


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for title, entries in describe().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
