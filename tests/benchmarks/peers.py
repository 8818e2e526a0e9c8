"""This project and its peers on the same series; writes data/benchmarks/peers.csv.

Each method runs in a process of its own, so that first-call time and peak memory are its own.
The first call includes imports and whatever compilation the package does not cache on disk.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import in_fresh_process, peak_megabytes, store, timed

PROCESSES = {
    "paper": ([1, -1], [1, -1, 1], 0.01, (0.25, 1.2)),
    "Ornstein-Uhlenbeck": ([0, -1], [1], 0.01, (0.2, 1.0)),
    "double well": ([0, 1, 0, -1], [0.25], 0.01, (0.2, 1.0)),
}
# The slowest peer takes up to a minute for each series, which keeps their number small.
SERIES = [(noise, seed) for noise in ("weak", "strong") for seed in range(5)]


def ours(method):
    def fit(y, dt, degrees):
        import noisy_langevin as nl

        model = nl.reconstruct(y, dt, method, *degrees, rng=0).model
        return [*model.drift, *model.diffusion]

    return fit


def sfi(parametric):
    def fit(y, dt, degrees):
        import SFI
        from SFI.bases import monomials_up_to

        force = monomials_up_to(order=degrees[0], dim=1, rank="vector")
        diffusion = monomials_up_to(order=degrees[1], dim=1, rank="symmetric_matrix")
        data = SFI.TrajectoryCollection.from_arrays(X=y[:, None], dt=dt)
        inference = SFI.OverdampedLangevinInference(data)
        if parametric:  # models the noise by default, and fits a constant D2 along the way
            inference.infer_force(force)
            if degrees[1]:
                inference.infer_diffusion(diffusion)
        else:
            inference.compute_diffusion_constant(method="noisy")
            inference.infer_force_linear(force, preset="robust")
            if degrees[1]:
                inference.infer_diffusion_linear(diffusion, M_mode="noisy")
        d2 = inference.diffusion_coefficients if degrees[1] else inference.diffusion_average
        return [*np.ravel(inference.force_coefficients), *np.ravel(d2)]

    return fit


def kramers_moyal(y, dt, degrees):
    """Polynomials through the kernel estimates, weighted by the density, without the far tails."""
    from kramersmoyal import km

    (density, *moments), (x,) = km(y, powers=2)
    low, high = np.quantile(y, [0.01, 0.99])
    used = (x > low) & (x < high) & (density > 0)
    fits = [
        np.polynomial.polynomial.polyfit(x[used], m[used] / dt, degree, w=np.sqrt(density[used]))
        for m, degree in zip(moments, degrees, strict=True)
    ]
    return [*fits[0], *fits[1]]


def kalman(y, dt, degrees):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    model = SARIMAX(y, order=(1, 0, 0), trend="c", measurement_error=True)
    intercept, decay, _, kick = model.fit(
        disp=False, maxiter=500, return_params=True, low_memory=True
    )
    rate = -np.log(decay) / dt
    return [rate * intercept / (1 - decay), -rate, rate * kick / (1 - decay**2)]


METHODS = {
    "likelihood": ours("likelihood"),
    "lm": ours("lm"),
    "SFI parametric": sfi(parametric=True),
    "SFI linear": sfi(parametric=False),
    "kramersmoyal": kramers_moyal,
    "Kalman": kalman,
}
TOO_SLOW = {"SFI parametric", "Kalman"}  # for a million samples


def run(method, process, folder):
    drift, diffusion, dt, sigmas = PROCESSES[process]
    degrees, rows = (len(drift) - 1, len(diffusion) - 1), []
    for n in [10**5] if method in TOO_SLOW else [10**5, 10**6]:
        for noise, seed in SERIES:
            y = np.array(np.load(f"{folder}/{noise}{seed}.npy", mmap_mode="r")[:n])
            estimate, seconds = timed(lambda y=y: METHODS[method](y, dt, degrees))
            row = {"process": process, "noise": noise, "sigma": sigmas[noise == "strong"], "n": n}
            row |= {"method": method, "realization": seed, "first_call": not rows}
            row["distance"] = np.linalg.norm(np.subtract(estimate, drift + diffusion, dtype=float))
            rows.append(row | {"seconds": seconds, "megabytes": peak_megabytes()})
    print(json.dumps(rows))


def main():
    import noisy_langevin as nl

    rows = []
    for process, (drift, diffusion, dt, sigmas) in PROCESSES.items():
        with tempfile.TemporaryDirectory() as folder:
            for noise, seed in SERIES:
                model = nl.Model(drift, diffusion, sigmas[noise == "strong"])
                _, y = nl.simulate(model, 10**6, dt, seed)
                np.save(Path(folder, f"{noise}{seed}.npy"), y)
            nl.reconstruct(y[:5000], dt)  # fill the disk cache
            for method in METHODS:
                if method != "Kalman" or process == "Ornstein-Uhlenbeck":
                    found = in_fresh_process(__file__, method, process, folder)
                    print(*found, sep="\n", flush=True)
                    rows += found
    store(
        rows,
        "peers.csv",
        ["noisy-langevin", "StochasticForceInference", "kramersmoyal", "statsmodels"],
    )


if __name__ == "__main__":
    run(*sys.argv[1:]) if sys.argv[1:] else main()
