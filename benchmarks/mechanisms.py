"""Remove each algorithm's defining mechanisms in turn, and see that a test fails every time.

Run `python benchmarks/mechanisms.py [ALGORITHM ...]`. Each removal edits a temporary copy of the
package. Only a failed assertion counts as catching it, since a crash shows only that the edit was
faulty. The exit code is 1 if a removal survives or its text no longer occurs exactly once.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]

# Each key holds some algorithms and a file. Each row is (mechanism, old text, replacement).
TABLE = {
    ("pso", "baselines/pso.py"): [
        ("falling inertia", "inertia(0.9, 0.4)", "inertia(0.9, 0.9)"),
        ("social term", ", (c2, swarm.global_best)", ""),
    ],
    ("constriction", "baselines/pso.py"): [("constriction", "(CHI, CHI)", "(1.0, 1.0)")],
    ("cognitive-only", "baselines/pso.py"): [("isolation", "pull(0.0, 0.0", "pull(2.0, 2.0")],
    ("ring", "baselines/ring.py"): [("ring topology", "(c2, local_best", "(c2, swarm.global_best")],
    ("fips", "baselines/ring.py"): [("both neighbours", "in (1, -1)", "in (1, 0)")],
    ("fdr", "baselines/fdr.py"): [("third term", "pull(2.0, 2.0", "pull(0.0, 0.0")],
    ("fdr", "operators/graphs.py"): [("fitness-distance ratio", "gain / gap", "gain")],
    ("awpso", "baselines/awpso.py"): [("sigmoid", "-steepness * distances", "0 * distances")],
    ("hpso-tvac", "baselines/tvac.py"): [
        ("time-varying coefficients", "pull(2.5, 0.5", "pull(2.0, 2.0"),
        ("absence of inertia", "accelerate(0.0", "accelerate(0.7"),
        ("restarts", "all_rows, speeds", "~all_rows, speeds"),
    ],
    ("clpso", "baselines/clpso.py"): [
        ("exemplars", "exemplars.points", "swarm.best_x"),
        ("refresh gap", "exemplars.refresh(options.refresh_gap)", "exemplars.refresh(10**6)"),
    ],
    ("clpso", "operators/exemplars.py"): [
        ("tournament", "first if best_f[first] < best_f[second] else second", "first"),
        ("graded learning probabilities", "spread * np.expm1(np", "0 * np.expm1(np"),
    ],
    ("hclpso", "operators/heterogeneous.py"): [
        ("explorers' own pool", "pools=pools", "pools=None"),
        ("frozen exemplars", "live=False", "live=True"),
        ("exploiters' leader", ", (c2, swarm.best_of(leader))", ""),
    ],
    ("spadepso spa-catlepso", "operators/vote.py"): [
        ("vote", "turnout_ratios(adjacency, best_f).argmax()", "best_f.argmin()"),
        ("expected turnout", "/= expected[j] + expected_by_all", "/= size"),
    ],
    ("spadepso", "spadepso.py"): [
        ("use of the vote", "vote(adjacency, swarm.best_f)", "swarm.leader"),
        ("distance graph", "swarm.x, scale, degree)", "0 * swarm.x, scale, degree)"),
        ("growing degree", " + options.degree_growth * progress", ""),
        ("expert links", "swarm.f, p_expert,", "swarm.f, 0 * p_expert,"),
        ("population reduction", "if final_size:  #", "if False:  #"),
    ],
    ("spadepso", "operators/heterogeneous.py"): [
        ("survival of the best", "best_f[group].argsort", "(-best_f[group]).argsort"),
    ],
    ("spa-catlepso", "spa_catlepso.py"): [
        ("use of the vote", "vote(adjacency, swarm.best_f)", "swarm.leader"),
        ("lasting links", "leader, max_links)", "leader, 0)"),
        ("expert links", "swarm.f, p_expert,", "swarm.f, 0 * p_expert,"),
    ],
    ("chclpso-abs chppso-abs dcpso-abs", "abs.py"): [
        ("adaptive balance", "options.patience * (1 - progress)", "options.patience"),
        ("two particles in a layer", "layers.activate(movers)", "pass"),
    ],
    ("chclpso-abs dcpso-abs", "abs.py"): [
        ("exemplar as guide", "return exemplars.points,", "return swarm.best_x,"),
        ("renewal of guides", "renew_guides(renew)", "renew_guides(0 * renew)"),
    ],
    ("chclpso-abs", "operators/layers.py"): [
        ("renewal after a scout's success", " or (failures[n] > m1 and scout_improved[n])", ""),
        ("reward for a new global best", "failures[n] = m1 + 1", "pass"),
    ],
    ("chppso-abs", "abs.py"): [("own best as guide", 'g("own-best"', 'g("comprehensive"')],
    ("dcpso-abs", "abs.py"): [("ablations", 'options.movers == "both"', "True")],
    ("clpso-opr", "operators/crossover.py"): [("crossover", "start <= d < end", "False")],
    ("clpso-opr", "clpso_opr.py"): [
        ("crossover of stalled particles", "if len(children):", "if False:"),
        ("selection of children", "best.update(children, (yield children))", "yield children"),
        ("late recombination", "progress >= options.recombine_from", "False"),
        ("runner-up", "points[second], scores[second]", "points[1], scores[1]"),
        ("exemplars", "np.where(stalled, 0.0, pc)", "0 * pc"),
    ],
    ("hpso ahpso", "holonic.py"): [
        ("group level", "(c * 2 / 3, self._leaders)", "(c * 2 / 3, swarm.global_best)"),
        ("two phases", "_WIDE, _FINE = 1 / 3,", "_WIDE, _FINE = 1.0,"),
    ],
    ("hpso ahpso", "operators/groups.py"): [
        ("entropy grouping", "else -distances", "else distances")
    ],
    ("hpso", "holonic.py"): [
        ("periodic regrouping", "% options.regroup_every == 0", "< 0"),
        ("the fine phase's groups", 'fine_method != "random"', "False"),
    ],
    ("ahpso", "holonic.py"): [
        ("adaptive switch", "last < options.alpha * middle and falling_faster", "True"),
        ("return to the wide phase", "bool(far.min() > near.max())", "False"),
        ("stopping rule", "> options.xtol * context.box.width", ">= 0"),
    ],
    ("olpso", "baselines/olpso.py"): [
        ("orthogonal learning", "np.where(from_partner, partner, i)", "partner"),
        ("factor analysis", "predicted if score < scores.min() else ", ""),
        ("repeated experiments", "swarm.stall >= options.refresh_gap", "swarm.stall < 0"),
    ],
    ("gl-pso", "baselines/glpso.py"): [
        ("crossover", "np.take_along_axis(best_x, donors, axis=0), blends", "best_x, best_x"),
        ("mutation", "< mutation", "< 0"),
        ("selection", "scores < values", "scores < np.inf"),
        ("tournament", "drawn[values[drawn].argmin()]", "i"),
    ],
    ("tslpso", "baselines/tslpso.py"): [
        ("dimensional learning", "exemplars[due] = own", "exemplars[due] = swarm.best_x[due]"),
        ("choice of coordinates", "scores < values[rows]", "scores < np.inf"),
        ("learning after a success", "swarm.improved[:split]", "[]"),
        ("comprehensive learning", "exemplars.refresh(options.refresh_gap)", "pass"),
        ("mutation", "stalled >= _STALL_BEFORE_MUTATING", "False"),
    ],
    ("epso", "baselines/epso.py"): [
        ("ensemble", "p=odds / odds.sum()", "p=[1, 0, 0, 0, 0]"),
        ("adaptive odds", "p=odds / odds.sum()", "p=None"),
        ("explorers", "rules[:split] = _EXPLORER", "pass"),
        ("exemplars", "rules, exemplars.points,", "rules, swarm.best_x,"),
    ],
    ("l-shade", "baselines/lshade.py"): [
        ("success history", "history.learn(rates, gains)", "pass"),
        ("population reduction", "* context.progress", "* 0"),
        ("archive", "archive[:archived]", "archive[:0]"),
        ("elite", "max(2, round_half_up(options.elite * size))", "size"),
    ],
    ("cma-es", "baselines/cmaes.py"): [
        ("growing population", "options.growth * population", "population"),
        ("diagonal form", "folding.size > options.diagonal_above", "False"),
    ],
    ("cma-es", "operators/gaussian.py"): [
        ("step-size control", "rates.d_sigma * (length - 1)", "rates.d_sigma * 0"),
        ("evolution path", "self._p_c *= 1 - c_c", "self._p_c *= 0"),
        ("rank-mu update", "rates.c_mu * weights", "0 * weights"),
        ("negative weights", "negative * bad /", "0 * bad /"),
    ],
    ("mopso", "mopso.py"): [
        ("leaders", "archive.x[archive.draw(len(x), rng)] - x", "x - x"),
        ("children", "[x, children,", "[x, box.sample(rng, len(children)),"),
        ("change detection", "if context.changing", "if False"),
        ("prediction", "factors * drift", "0 * drift"),
    ],
    ("mopso", "operators/pareto.py"): [
        ("sparse leaders", "np.where(first_wins, first, second)", "first"),
        ("thinning of crowds", "k if contribution[k] < contribution[least] else least", "k"),
    ],
}
REMOVALS = [
    (algorithm, mechanism, file, old, new)
    for (algorithms, file), rows in TABLE.items()
    for algorithm in algorithms.split()
    for mechanism, old, new in rows
]


def run_tests(folder, algorithms):
    """Run some algorithms' mechanism tests on the package in `folder`, up to the first failure."""
    tests = ROOT / "tests" / "algorithms" / "test_mechanisms.py"
    selection = " or ".join(f"[{name}]" for name in algorithms)
    command = [sys.executable, "-m", "pytest", "-n0", "-qx", "--tb=no", "-p", "no:cacheprovider"]
    return subprocess.run(
        [*command, tests, "-k", selection],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder), "COLUMNS": "400"},
        capture_output=True,
        text=True,
        check=False,
    )


def try_removal(original, algorithm, file, old, new):
    """Return whether a test catches the removal, and that test's name or what went wrong."""
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(original, scratch, dirs_exist_ok=True)  # This keeps the compiled kernels.
        path = Path(scratch, "psoapps", "algorithms", file)
        source = path.read_text(encoding="utf-8")
        if source.count(old) != 1:
            return False, f"NO MATCH: {old!r} occurs {source.count(old)} times in {file}"
        path.write_text(source.replace(old, new), encoding="utf-8")
        done = run_tests(scratch, [algorithm])
    if caught := re.search(r"^FAILED .*::(\w+)\S* - (assert|AssertionError)", done.stdout, re.M):
        return True, caught[1]
    return False, "SURVIVED" if done.returncode == 0 else f"CRASHED:\n{done.stdout}{done.stderr}"


def main(chosen):
    algorithms = {row[0] for row in REMOVALS}
    if unknown := set(chosen) - algorithms:
        sys.exit(f"There are no removals for {', '.join(sorted(unknown))}.")
    removals, total = [row for row in REMOVALS if row[0] in (chosen or algorithms)], 0
    with tempfile.TemporaryDirectory() as original:
        shutil.copytree(ROOT / "psoapps", Path(original, "psoapps"))  # This follows the symlinks.
        if (done := run_tests(original, chosen or algorithms)).returncode:
            sys.exit(f"The tests fail before any removal:\n{done.stdout}{done.stderr}")
        for algorithm, mechanism, *edit in removals:
            caught, outcome = try_removal(original, algorithm, *edit)
            total += caught
            print(f"{algorithm:15}{mechanism:33}{outcome}", flush=True)
    print(f"{total} of {len(removals)} removals were caught.")
    return 0 if total == len(removals) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
