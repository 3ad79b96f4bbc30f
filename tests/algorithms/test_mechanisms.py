"""Each algorithm's defining mechanisms, checked by replaying its paper's rules over a whole run.

The constants here come from the papers, never from the options' defaults. To see that each test
fails when its mechanism is removed, run `python benchmarks/mechanisms.py`.
"""

import math
import runpy
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.linalg import hadamard, sqrtm
from scipy.spatial.distance import cdist, pdist

from psoapps.algorithms import ALGORITHMS
from psoapps.algorithms.operators.gaussian import SearchDistribution
from psoapps.algorithms.operators.pareto import Archive
from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.search import Box, Context

BOUND = 100.0
SWARMS = [name for name in ALGORITHMS.entries if name not in ("l-shade", "cma-es", "mopso")]
TESTED = set()


def mechanism_of(*names):
    """Run a test for each named algorithm, and count it as a mechanism test of each."""
    TESTED.update(names)
    return pytest.mark.parametrize("name", names)


def test_every_algorithm_has_a_mechanism_test():
    assert set(ALGORITHMS.entries) == TESTED


def test_every_algorithm_has_a_removal_and_every_removal_still_applies(repository):
    removals = runpy.run_path(str(repository / "benchmarks" / "mechanisms.py"))["REMOVALS"]

    assert {algorithm for algorithm, *_ in removals} == set(ALGORITHMS.entries)
    for _, mechanism, file, old, _ in removals:
        source = (repository / "algorithms" / file).read_text(encoding="utf-8")
        assert source.count(old) == 1, mechanism


# Running and recording


def rastrigin(x):
    z = (x - 7) / 20
    return (z**2 - 10 * np.cos(2 * np.pi * z) + 10).sum(axis=-1)


def sphere(x):
    return ((x - 7) ** 2).sum(axis=-1)


def make_context(dimension, budget, starts=()):
    box = Box(np.full(dimension, -BOUND), np.full(dimension, BOUND))
    return Context(box, budget, np.random.default_rng(1), np.reshape(starts, (-1, dimension)))


def batches(name, context, objective, **options):
    """Yield the points and scores of each batch, until the budget or the algorithm ends."""
    algorithm = ALGORITHMS.load(name)
    search, scores = algorithm.search(context, algorithm.options(**options)), None
    while context.spent < context.budget:
        try:
            points = search.send(scores).copy()
        except StopIteration:
            return
        scores = objective(points)
        context.spent += len(points)
        yield points, scores.copy()


def state_of(swarm):
    names = "x", "v", "f", "best_x", "best_f"
    return SimpleNamespace(**{name: getattr(swarm, name).copy() for name in names})


class Generation:
    """A record of one generation: the swarm `before` and `after`, and each velocity update."""

    def __init__(self, swarm, progress, trials):
        self.before, self.after = state_of(swarm), None
        self.progress = progress  # This is the share of the budget spent before the move.
        self.trials = trials  # These batches were evaluated between the last move and this one.
        self.inertia = {}
        self.terms = [[] for _ in swarm.x]  # Each particle has a list of (coefficient, target).
        self.particles = range(len(swarm.x))
        self.global_best = self.before.best_x[self.before.best_f.argmin()]

    def add_terms(self, w, terms, rows):
        self.inertia |= dict.fromkeys(rows, w)
        for c, targets in terms:
            c = np.broadcast_to(c, len(self.terms))
            targets = np.broadcast_to(targets, self.before.x.shape).copy()
            for i in rows:
                if c[i]:
                    self.terms[i].append((c[i], targets[i]))

    @property
    def improved(self):
        return self.after.best_f < self.before.best_f

    def target(self, i, term=0):
        return self.terms[i][term][1]

    def owner_of(self, point):
        """Return the index of the particle whose personal best this point is."""
        owners = np.flatnonzero((self.before.best_x == point).all(axis=1))
        assert len(owners) > 0
        return owners[0]

    def follows(self, i, w, *terms):
        """Return whether v = w v + sum of c r (target - x) moved i. A target of None is any."""
        if not math.isclose(self.inertia[i], w, rel_tol=1e-6) or len(terms) != len(self.terms[i]):
            return False
        return all(
            math.isclose(c, used_c, rel_tol=1e-6) and (target is None or (target == used).all())
            for (c, target), (used_c, used) in zip(terms, self.terms[i], strict=True)
        )


def record(name, *, dimension=10, budget=3000, objective=rastrigin, starts=(), **options):
    """Run a swarm, and return a `Generation` for each of its completed moves."""
    context, generations, trials = make_context(dimension, budget, starts), [], []
    is_moving = True  # The first batch holds the initial positions, which are not trials.

    def spy_on(method):
        def accelerate(swarm, w, *terms, **keywords):
            if not generations or generations[-1].after:
                generations.append(Generation(swarm, context.progress, trials.copy()))
                trials.clear()
            generations[-1].add_terms(w, terms, keywords.get("rows", range(len(swarm.x))))
            method(swarm, w, *terms, **keywords)

        return accelerate

    def move(swarm, real_move=Swarm.move):
        nonlocal is_moving
        is_moving = True
        yield from real_move(swarm)
        generations[-1].after, is_moving = state_of(swarm), False

    spies = {name: spy_on(getattr(Swarm, name)) for name in ("accelerate", "accelerate_each")}
    with mock.patch.multiple(Swarm, move=move, **spies):
        for batch in batches(name, context, objective, **options):
            if not is_moving:
                trials.append(batch)
            elif not generations:
                is_moving = False
    completed = [each for each in generations if each.after]
    assert len(completed) >= 10
    return completed


def linear(start, end, progress):
    return start + (end - start) * progress


def generation_clock(generations, budget):
    """Yield each generation with its progress t / T, where T = budget // population."""
    for t, now in enumerate(generations, 1):
        yield now, min(1, t / (budget // len(now.particles)))


def stalled_for(gap, generations):
    """Yield for each generation a mask of those that failed `gap` times, whose count restarts."""
    stall = np.zeros(len(generations[0].particles), int)
    for now in generations:
        yield (due := stall >= gap)
        stall = np.where(now.improved, 0, np.where(due, 0, stall) + 1)


def best_of(best, *evaluated):
    """Return the best (point, value) among `best` and some batches, the earliest on a tie."""
    for points, scores in evaluated:
        if scores.min() < best[1]:
            best = points[scores.argmin()], scores.min()
    return best


# The recorded updates are what really moves the particles


@pytest.mark.parametrize("name", SWARMS, ids="{}-swarm".format)
def test_steps_have_the_mean_and_variance_that_the_recorded_terms_imply(name):
    residuals = []
    for now in record(name, bounds="skip", top_speed=0.2, population=20, budget=1500):
        for i in now.particles:
            pulls = np.array([c * (target - now.before.x[i]) for c, target in now.terms[i]])
            carried = now.inertia[i] * now.before.v[i]
            random_part = now.after.x[i] - now.before.x[i] - carried
            reach = abs(pulls).sum(axis=0)
            unclamped = (reach > 1e-6) & (abs(carried) + reach < 0.2 * 2 * BOUND)
            pulls = pulls[:, unclamped]
            deviation = np.sqrt((pulls**2).sum(axis=0) / 12)  # A uniform r has variance 1/12.
            residuals.extend((random_part[unclamped] - pulls.sum(axis=0) / 2) / deviation)

    assert (np.mean(residuals), np.std(residuals)) == pytest.approx((0, 1), abs=0.1)


@pytest.mark.parametrize("name", SWARMS, ids="{}-swarm".format)
def test_a_personal_best_is_replaced_only_by_a_better_position_inside_the_box(name):
    for now in record(name, population=20, budget=1500):
        x = now.after.x
        better = (abs(x) <= BOUND).all(axis=1) & (rastrigin(x) < now.before.best_f)

        assert (now.after.best_x == np.where(better[:, None], x, now.before.best_x)).all()


# Swarms that are defined by one velocity equation

CHI = 0.729844


@mechanism_of("pso")
def test_pso_follows_both_bests_with_a_falling_inertia(name):
    for now in record(name):
        w, p = linear(0.9, 0.4, now.progress), now.before.best_x
        assert all(now.follows(i, w, (2, p[i]), (2, now.global_best)) for i in now.particles)


@mechanism_of("constriction")
def test_the_constriction_factor_scales_the_whole_velocity(name):
    phi = 4.1
    chi = 2 / abs(2 - phi - math.sqrt(phi**2 - 4 * phi))
    for now in record(name):
        c, p = chi * phi / 2, now.before.best_x
        assert all(now.follows(i, chi, (c, p[i]), (c, now.global_best)) for i in now.particles)


@mechanism_of("cognitive-only")
def test_cognitive_particles_follow_only_their_own_best(name):
    for now in record(name):
        w = linear(0.9, 0.4, now.progress)
        assert all(now.follows(i, w, (2, now.before.best_x[i])) for i in now.particles)


@mechanism_of("ring")
def test_a_ring_particle_follows_the_best_of_its_neighbourhood(name):
    for now in record(name):
        c, p = 2.05 * CHI, now.before.best_x
        for i in now.particles:
            local = min((i - 1) % 40, i, (i + 1) % 40, key=now.before.best_f.__getitem__)
            assert now.follows(i, CHI, (c, p[i]), (c, p[local]))


@mechanism_of("fips")
def test_a_fully_informed_particle_follows_both_neighbours_and_not_itself(name):
    for now in record(name):
        c, p = 2.05 * 0.7298, now.before.best_x
        for i in now.particles:
            assert now.follows(i, 0.7298, (c, p[i - 1]), (c, p[(i + 1) % 40]))


def fdr_target(state, i):
    gains, gaps = state.best_f[i] - state.best_f, abs(state.best_x - state.best_x[i])
    ratios = np.divide(gains[:, None], gaps, out=np.zeros_like(gaps), where=gaps > 0)
    return np.take_along_axis(state.best_x, ratios.argmax(axis=0)[None], axis=0)[0]


@mechanism_of("fdr")
def test_each_coordinate_also_follows_the_highest_fitness_distance_ratio(name):
    for now in record(name):
        w, p, g = linear(0.9, 0.4, now.progress), now.before.best_x, now.global_best
        for i in now.particles:
            assert now.follows(i, w, (1, p[i]), (1, g), (2, fdr_target(now.before, i)))


@mechanism_of("awpso")
def test_acceleration_coefficients_are_a_sigmoid_of_the_distance_to_the_target(name):
    def sigmoid(distance):
        return 0.5 / (1 + math.exp(-0.000035 * 2 * BOUND * distance)) + 1.5

    for now in record(name):
        for i, x in enumerate(now.before.x):
            targets = now.before.best_x[i], now.global_best
            terms = [(sigmoid(math.dist(x, target)), target) for target in targets]
            assert now.follows(i, linear(0.9, 0.4, now.progress), *terms)


@mechanism_of("hpso-tvac")
def test_coefficients_vary_with_time_and_there_is_no_inertia(name):
    for now in record(name):
        c1, c2 = linear(2.5, 0.5, now.progress), linear(0.5, 2.5, now.progress)
        for i, p in enumerate(now.before.best_x):
            assert now.follows(i, 0, (c1, p), (c2, now.global_best))


@mechanism_of("hpso-tvac")
def test_a_stopped_coordinate_restarts_uniformly_within_a_falling_limit(name):
    shares = []
    for now in record(name, objective=sphere):
        stopped = (now.before.x == now.before.best_x) & (now.before.x == now.global_best)
        shares.extend(abs(now.after.v[stopped]) / (linear(1, 0.1, now.progress) * BOUND))

    assert 0 < min(shares) < max(shares) <= 1
    assert np.mean(shares) == pytest.approx(0.5, abs=0.05)


# Comprehensive learning


def learning_probabilities(size, a, b):
    return a + b * (np.exp(10 * np.arange(size) / (size - 1)) - 1) / (math.exp(10) - 1)


def sources_of(exemplar, best_x):
    """Return, for each coordinate of an exemplar, the particle whose personal best supplied it."""
    matches = best_x == exemplar
    assert matches.any(axis=0).all()
    return matches.argmax(axis=0)


def assert_comprehensive_learning(generations, rebuilt, pools, pc, *, live):
    """Check the exemplars of the particles in `pools`, which maps each to those it learns from."""
    dimension, sources, exemplars = generations[0].before.x.shape[1], {}, {}
    ranks, changed, learned, expected = [], [], np.zeros(len(pc)), np.zeros(len(pc))
    for now, due in zip(generations, rebuilt, strict=True):
        best_x, best_f = now.before.best_x, now.before.best_f
        for i, pool in pools.items():
            if i in sources and not due[i]:
                tracked = best_x[sources[i], range(dimension)]
                assert (now.target(i) == (tracked if live else exemplars[i])).all()
                continue
            exemplars[i], new = now.target(i), sources_of(now.target(i), best_x)
            assert set(new) <= set(pool)
            changed.append((new != sources.get(i)).any())
            sources[i], others = new, new[new != i]
            ranks.extend((np.sum(best_f[pool] < best_f[j]) + 0.5) / len(pool) for j in others)
            learned[i] += len(others)
            tournaments = dimension * pc[i] + (1 - pc[i]) ** dimension  # There is at least one.
            expected[i] += tournaments * (1 - 1 / len(pool))

    assert np.mean(changed) > 0.9
    assert (abs(learned - expected) <= 4 * np.sqrt(expected)).all()
    assert np.mean(ranks) == pytest.approx(1 / 3, abs=0.06)  # The lesser of two uniform ranks.


@mechanism_of("clpso")
def test_clpso_follows_only_a_live_exemplar_that_is_rebuilt_after_seven_failures(name):
    generations = record(name, dimension=20)
    pools, pc = dict.fromkeys(range(40), range(40)), learning_probabilities(40, 0.05, 0.45)

    for now in generations:
        w = linear(0.9, 0.4, now.progress)
        assert all(now.follows(i, w, (1.49445, None)) for i in now.particles)
    assert_comprehensive_learning(generations, stalled_for(7, generations), pools, pc, live=True)


EXPLORERS, EXPLOITERS = range(15), range(15, 40)


@mechanism_of("hclpso", "spadepso", "spa-catlepso")
def test_explorers_learn_among_themselves_and_only_exploiters_follow_a_leader(name):
    generations = record(name, dimension=20)
    pools = dict.fromkeys(EXPLORERS, EXPLORERS) | dict.fromkeys(EXPLOITERS, range(40))

    for now, u in generation_clock(generations, 3000):
        w, c1, c2 = linear(0.99, 0.2, u), linear(2.5, 0.5, u), linear(0.5, 2.5, u)
        leader = now.global_best if name == "hclpso" else now.target(39, term=-1)
        assert all(now.follows(i, w, (linear(3, 1.5, u), None)) for i in EXPLORERS)
        assert all(now.follows(i, w, (c1, None), (c2, leader)) for i in EXPLOITERS)
    pc = learning_probabilities(40, 0, 0.25)
    assert_comprehensive_learning(generations, stalled_for(6, generations), pools, pc, live=False)


# The surprisingly popular vote


def leader_of(now):
    return now.owner_of(now.target(-1, term=1))


def vote_winners(graph, best_f):
    """Return the particles with the highest ratio of actual to expected turnout."""
    size = len(graph)
    ballots = np.eye(size, dtype=bool)[np.where(graph, best_f, np.inf).argmin(axis=1)]
    support = np.where(graph, graph.mean(axis=0), 1).prod(axis=1, keepdims=True)
    expected = np.where(ballots, support, (1 - support) / (size - 1))
    theta = ballots.mean(axis=0) / expected.mean(axis=0)
    return np.flatnonzero(np.isclose(theta, theta.max(), rtol=1e-12))


def nearest_graphs(generations):
    """Yield SpadePSO's graph for each generation, without expert links."""
    degree = 2
    for now, u in generation_clock(generations, 3000):
        yield cdist(now.before.x, now.before.x).argsort().argsort() < degree
        degree = math.floor(2 + 6 * u)


def lasting_graphs(generations):
    """Yield SPA-CatlePSO's graph for each generation, without expert links."""
    graph = sum(np.roll(np.eye(40), shift, axis=1) for shift in range(9)) > 0
    for now, u in generation_clock(generations, 3000):
        yield graph
        for i in EXPLOITERS:
            if now.improved[i] and graph[i].sum() - 1 < math.floor(8 + 8 * u):
                graph[i, leader_of(now)] = True


GRAPHS = {"spadepso": nearest_graphs, "spa-catlepso": lasting_graphs}


@mechanism_of("spadepso", "spa-catlepso")
def test_the_leader_wins_the_surprisingly_popular_vote_on_the_papers_graph(name):
    generations = record(name, objective=sphere, experts=0)

    for now, graph in zip(generations, GRAPHS[name](generations), strict=True):
        assert leader_of(now) in vote_winners(graph, now.before.best_f)
    assert any(leader_of(now) != now.before.best_f.argmin() for now in generations)


@mechanism_of("spadepso", "spa-catlepso")
def test_expert_links_swing_votes_toward_the_best_current_positions(name):
    generations = record(name, objective=sphere)
    experts = 5 if name == "spadepso" else 3

    won_by_expert = [
        leader_of(now) in now.before.f.argsort()[:experts]
        for now, graph in zip(generations, GRAPHS[name](generations), strict=True)
        if leader_of(now) not in vote_winners(graph, now.before.best_f)
    ]

    assert len(won_by_expert) >= 5
    assert np.mean(won_by_expert) > 2 * experts / 40  # This is twice what chance would give.


@mechanism_of("spadepso")
def test_a_shrinking_swarm_keeps_the_best_of_each_sub_swarm(name):
    for last, now in pairwise(record(name, population=80, final_size=8)):
        size, values = math.floor(linear(80, 8, now.progress) + 0.5), last.after.best_f
        old_split, split = (math.floor(0.375 * n + 0.5) for n in (len(values), size))

        assert sorted(now.before.best_f[:split]) == sorted(values[:old_split])[:split]
        assert sorted(now.before.best_f[split:]) == sorted(values[old_split:])[: size - split]


# Adaptive balance search


def replay_balance(generations):
    """Yield for each generation which layers renew their guide, and which move their follower."""
    failures, scout_improved = np.zeros(20, int), np.zeros(20, bool)
    for now in generations:
        m1 = math.ceil(6 * (1 - now.progress))
        renewed = (failures > 6) | ((failures > m1) & scout_improved)
        failures[renewed], scout_improved[renewed] = 0, False
        following = failures > m1
        yield renewed, following
        global_f = now.before.best_f.min()
        for n, value in enumerate(now.after.best_f):
            if not now.improved[n]:
                failures[n] += 1
            elif not following[n]:
                failures[n], scout_improved[n] = 0, True
            elif value < global_f:
                failures[n] = m1 + 1
            global_f = min(global_f, value)


def moves_as(now, n, is_follower):
    u, w = now.progress, linear(0.99, 0.2, now.progress)
    if is_follower:
        return now.follows(
            n, w, (linear(2.5, 0.5, u), None), (linear(0.5, 2.5, u), now.global_best)
        )
    return now.follows(n, w, (linear(3, 1.5, u), None))


@mechanism_of("chclpso-abs", "chppso-abs", "dcpso-abs")
def test_failure_counts_choose_between_two_particles_that_each_keep_their_own_state(name):
    generations = record(name, budget=6000)
    left_by = {(n, role): generations[0].before for n in range(20) for role in (False, True)}

    for now, (_, following) in zip(generations, replay_balance(generations), strict=True):
        for n, is_follower in enumerate(following):
            assert moves_as(now, n, is_follower)
            assert (now.before.x[n] == left_by[n, is_follower].x[n]).all()
            assert (now.before.v[n] == left_by[n, is_follower].v[n]).all()
            left_by[n, is_follower] = now.after


@mechanism_of("chclpso-abs", "dcpso-abs")
def test_the_guide_is_a_live_exemplar_that_the_failure_counts_renew(name):
    generations = record(name, dimension=20)
    renewed = [mask for mask, _ in replay_balance(generations)]
    pools, pc = dict.fromkeys(range(20), range(20)), learning_probabilities(20, 0.05, 0.45)

    assert_comprehensive_learning(generations, renewed, pools, pc, live=True)


@mechanism_of("chppso-abs")
def test_the_guide_is_the_layers_current_best(name):
    for now in record(name):
        assert all((now.target(n) == now.before.best_x[n]).all() for n in now.particles)


@mechanism_of("dcpso-abs")
def test_an_ablation_moves_only_scouts_or_only_followers(name):
    for movers in ("scouts", "followers"):
        for now in record(name, movers=movers):
            assert all(moves_as(now, n, movers == "followers") for n in now.particles)


# Optimal particle recombination


def replay_opr(generations):
    """Yield each generation, its stalled particles, the best point yet, and the next generation."""
    stall, best = np.zeros(30, int), (None, np.inf)
    for now, later in pairwise(generations):
        best = best_of(best, (now.before.best_x, now.before.best_f), *now.trials)
        yield now, (stalled := stall >= 7), best, later
        stall = np.where(now.improved | stalled, 0, stall + 1)


def are_children(children, parent, partner):
    """Return whether two points are the parents with a slice exchanged, not at the start."""
    coordinates = np.arange(len(parent))
    for start in range(1, len(parent)):
        for end in range(start + 1, len(parent) + 1):
            exchanged = (start <= coordinates) & (coordinates < end)
            if (children == np.where(exchanged, [partner, parent], [parent, partner])).all():
                return True
    return False


@mechanism_of("clpso-opr")
def test_a_stalled_particle_is_crossed_with_the_best_point_and_follows_it(name):
    improvements = 0
    for now, stalled, (g, fg), later in replay_opr(record(name, recombine_from=1)):
        assert len(later.trials) == stalled.any()
        for k, i in enumerate(np.flatnonzero(stalled)):
            p, (children, scores) = now.before.best_x[i], later.trials[0]
            assert now.follows(i, linear(0.9, 0.4, now.progress), (2, p), (2, g))
            assert are_children(children[2 * k : 2 * k + 2], g, p)
            improvements += scores.min() < fg
        assert (later.before.best_x == now.after.best_x).all()

    assert improvements > 0


@mechanism_of("clpso-opr")
def test_other_particles_follow_a_fresh_exemplar_without_tournaments(name):
    learned, expected, pc = np.zeros(30), np.zeros(30), learning_probabilities(30, 0.05, 0.45)
    for now, stalled, *_ in replay_opr(record(name, recombine_from=1, bounds="skip")):
        for i in np.flatnonzero(~stalled):
            assert now.follows(i, linear(0.9, 0.4, now.progress), (1.49445, None))
            learned[i] += np.sum(sources_of(now.target(i), now.before.best_x) != i)
            expected[i] += 10 * pc[i] * 29 / 30

    assert (abs(learned - expected) <= 4 * np.sqrt(expected)).all()


@mechanism_of("clpso-opr")
def test_late_in_the_run_a_personal_best_becomes_the_runner_up_of_a_recombination(name):
    for now, stalled, best, later in replay_opr(record(name)):
        assert len(later.trials) == int(stalled.any()) + (now.progress >= 0.7)
        if now.progress >= 0.7:
            *earlier, (children, scores) = later.trials
            g, fg = best_of(best, (now.after.best_x, now.after.best_f), *earlier)
            partners = [j for j, p in enumerate(now.after.best_x) if are_children(children, g, p)]
            assert partners
            runner_up = sorted([fg, now.after.best_f[partners[0]], *scores])[1]
            expected = [*np.delete(now.after.best_f, partners[0]), runner_up]
            assert sorted(later.before.best_f) == sorted(expected)


# Holonic swarms


def phase_of(now):
    """Check the three-level move, and return "wide" or "fine" by the global best's weight."""
    w, c = linear(0.9, 0.4, now.progress), 1.3667
    is_fine = math.isclose(now.terms[0][-1][0], c)
    global_term = (c if is_fine else c / 3), now.global_best
    for i, p in enumerate(now.before.best_x):
        assert now.follows(i, w, (c, p), (2 * c / 3, None), global_term)
    return "fine" if is_fine else "wide"


def groups_of(now):
    """Return a matrix that says which particles share a leader, who must be their best."""
    leaders = np.array([now.owner_of(now.target(i, term=1)) for i in now.particles])
    assert (leaders[leaders] == leaders).all()
    assert (now.before.best_f[leaders] <= now.before.best_f).all()
    return leaders[:, None] == leaders


def single_linkage_groups(x, letter):
    """Return the same matrix for five groups of near ("s") or far ("e") particles."""
    distances = pdist(x)
    tree = linkage(distances if letter == "s" else distances.max() - distances)
    labels = fcluster(tree, 5, "maxclust")
    return labels[:, None] == labels


@mechanism_of("hpso")
def test_equal_random_groups_are_redrawn_every_ten_generations_until_the_fine_phase(name):
    for t, (last, now) in enumerate(pairwise(record(name, population=20)), 1):
        assert phase_of(now) == ("wide" if now.progress < 0.8 else "fine")
        assert (groups_of(now).sum(axis=1) == 4).all()
        regrouped = (groups_of(now) != groups_of(last)).any()
        assert regrouped == (t % 10 == 0 and last.progress < 0.8)


@mechanism_of("hpso")
def test_a_plan_names_the_grouping_of_each_phase(name):
    for plan in ("s-s", "e-e", "s-e", "e-s"):
        generations = record(name, population=20, budget=1000, plan=plan, bounds="skip")
        first_fine = next(now for now in generations if now.progress >= 0.8)

        for now, letter in (generations[10], plan[0]), (first_fine, plan[-1]):
            assert (groups_of(now) == single_linkage_groups(now.before.x, letter)).all()


def gain_of(now):
    return now.before.best_f.min() - now.after.best_f.min()


@mechanism_of("ahpso")
def test_the_wide_phase_ends_by_its_gains_and_the_groups_change_from_far_to_near(name):
    generations = record(name, population=20, bounds="skip")
    k = [gain_of(now) for now in generations]
    wide = 1 + next(
        t
        for t in range(2, len(k))
        if k[t] < 3 * k[t - 1]
        and k[t - 1] * (k[t - 2] - k[t - 1]) < 0.8 * k[t - 2] * (k[t - 1] - k[t])
    )

    assert [phase_of(now) for now in generations[: wide + 20]] == ["wide"] * wide + ["fine"] * 20
    for now, letter in (generations[0], "e"), (generations[wide], "s"):
        assert (groups_of(now) == single_linkage_groups(now.before.x, letter)).all()


@mechanism_of("ahpso")
def test_a_swarm_that_stalls_while_scattered_returns_to_the_wide_phase(name):
    values = iter([20.0, 10.0, 2.0])  # The gains are 10, 8 and 2, and then nothing.
    clumps = np.repeat(50 * np.eye(5, 10), 4, axis=0)  # The low top speed keeps these apart.

    def scripted(x):
        return np.full(len(x), next(values, 0.0))

    options = {"population": 20, "balanced": True, "top_speed": 1e-6}
    generations = record(name, objective=scripted, starts=clumps, **options)

    assert [phase_of(now) for now in generations[:24]] == ["wide"] * 3 + ["fine"] * 20 + ["wide"]


@mechanism_of("ahpso")
def test_the_run_ends_as_soon_as_the_swarm_has_contracted(name):
    generations = record(name, dimension=2, budget=10_000, population=10, patience=1, xtol=1e-3)

    contracted = [np.ptp(now.after.x, axis=0).max() <= 1e-3 * 2 * BOUND for now in generations]

    assert contracted[-1]
    assert not any(contracted[:-1])


# Orthogonal, genetic and dimensional learning


@mechanism_of("olpso")
def test_an_orthogonal_experiment_chooses_each_coordinates_source(name):
    def coupled(x):  # On a separable function the predicted mixture would always win.
        return rastrigin(x + np.roll(x, 1, axis=-1))

    generations, sources = record(name, objective=coupled, budget=6000), {}
    design = hadamard(16)[:, 1:11] < 0

    for now, stalled in zip(generations, stalled_for(6, generations), strict=True):
        p, due = now.before.best_x, np.flatnonzero(stalled) if sources else now.particles
        assert len(now.trials) == 2 * len(due)
        for i, (trials, _) in zip(due, now.trials[::2], strict=True):
            partner = next(j for j in sources_of(trials[0], p) if j != i)
            assert now.before.best_f.argmin() in (i, partner)
            assert (trials == np.where(design[1:], p[partner], p[i])).all()
            values = coupled(np.where(design, p[partner], p[i]))
            predicted = [values[level].mean() < values[~level].mean() for level in design.T]
            choices = np.where([design[values.argmin()], predicted], partner, i)
            sources[i] = min(choices, key=lambda each: coupled(p[each, range(10)]))
        w = linear(0.9, 0.4, now.progress - sum(len(x) for x, _ in now.trials) / 6000)
        assert all(now.follows(i, w, (2, p[sources[i], range(10)])) for i in now.particles)


@mechanism_of("gl-pso")
def test_a_child_copies_better_particles_or_blends_with_the_best_and_rarely_mutates(name):
    copied, better, outside = [], [], []
    for now in record(name, objective=sphere, bounds="skip"):
        p, values, (children, _) = now.before.best_x, now.before.best_f, now.trials[-1]
        for i in np.delete(now.particles, values.argmin()):
            is_copy = (p[values < values[i]] == children[i]).any(axis=0)
            is_blend = (children[i] - p[i]) * (children[i] - now.global_best) < 0
            copied.extend(is_copy)
            outside.extend(~is_copy & ~is_blend)
            better.append(np.mean(values < values[i]))

    assert np.mean(copied) == pytest.approx(np.mean(better), abs=0.02)
    assert np.mean(outside) == pytest.approx(0.01, abs=0.004)


@mechanism_of("gl-pso")
def test_an_exemplar_yields_to_a_better_child_or_after_eight_failures_to_a_tournament(name):
    exemplars, values = np.zeros((50, 10)), np.full(50, np.inf)
    failures, ranks = np.zeros(50, int), []
    for now in record(name, budget=6000):
        for children, scores in now.trials:
            better = scores < values
            exemplars[better], values[better] = children[better], scores[better]
            failures = np.where(better, 0, failures + 1)
        for i in np.flatnonzero(failures > 7):
            assert (exemplars == now.target(i)).all(axis=1).any()
            ranks.append(np.mean(values < rastrigin(now.target(i))))
            exemplars[i], values[i], failures[i] = now.target(i), rastrigin(now.target(i)), 0
        assert all(now.follows(i, 0.7298, (1.49618, exemplars[i])) for i in now.particles)

    assert np.mean(ranks) < 0.15  # The best of ten draws has a mean rank of 1/11.


def replay_tslpso(generations):
    """Yield each generation, any mutant evaluated before it, and the best point at three times.

    These are before the mutation, before the dimensional learning, and before the move.
    """
    best, failures = (generations[0].global_best, generations[0].before.best_f.min()), 0
    for now in generations:
        mutants, parent = now.trials[:1] if failures >= 5 else [], best
        donor = best_of(parent, *mutants)
        best = best_of(donor, *now.trials)
        yield now, mutants, parent[0], donor[0], best[0]
        failures = 0 if donor is not parent else failures
        failures = 0 if now.after.best_f.min() < best[1] else failures + 1
        best = best_of(best, (now.after.best_x, now.after.best_f))


def learn_by_dimension(point, donor):
    for d in range(len(point)):
        trial = np.where(np.arange(len(point)) == d, donor, point)
        point = min(point, trial, key=rastrigin)
    return point


@mechanism_of("tslpso")
def test_an_improved_particle_keeps_each_coordinate_of_the_best_point_that_helps(name):
    exemplars, due = {}, EXPLORERS
    for now, mutants, _, g_before, g in replay_tslpso(record(name, budget=6000)):
        p = now.before.best_x
        for i in due:
            nearest = [j for j in cdist(now.before.x[[i]], p)[0].argsort() if j != i][:8]
            donor = min(p[nearest], key=rastrigin) if (p[i] == g_before).all() else g_before
            learned, exemplars[i] = learn_by_dimension(p[i], donor), now.target(i)
            redrawn = 1 if (learned == p[i]).all() else 0
            assert np.sum(exemplars[i] != learned) == redrawn
        u = now.progress - sum(len(x) for x, _ in now.trials[len(mutants) :]) / 6000
        w, social = linear(0.9, 0.4, u), (linear(0.5, 2.5, u), g)
        assert all(now.follows(i, w, (1.49445, exemplars[i]), social) for i in EXPLORERS)
        assert all(now.follows(i, w, (1.49445, None)) for i in EXPLOITERS)
        due = np.flatnonzero(now.improved[EXPLORERS])


@mechanism_of("tslpso")
def test_the_second_sub_swarm_learns_comprehensively_within_itself(name):
    generations = record(name, dimension=20, budget=6000)
    pools = dict.fromkeys(EXPLOITERS, EXPLOITERS)
    pc = np.roll(learning_probabilities(40, 0.05, 0.45), 15)  # It takes the first 25 values.

    assert_comprehensive_learning(generations, stalled_for(5, generations), pools, pc, live=False)


@mechanism_of("tslpso")
def test_after_five_failures_one_coordinate_of_the_best_point_is_mutated(name):
    generations = record(name, objective=lambda x: np.ones(len(x)))

    for now, mutants, parent, *_ in list(replay_tslpso(generations))[5:]:
        assert len(now.trials) == 1  # Nobody improves on a plateau, so nobody learns.
        assert np.sum(mutants[0][0] != parent) == 1


# The ensemble


def epso_rule(last, now, i, u):
    """Return the name of the one rule that moved particle i."""
    w, c1, c2 = linear(0.9, 0.2, u), linear(2.5, 0.5, u), linear(0.5, 2.5, u)
    p, g = now.before.best_x, now.global_best
    nearest = [j for j in cdist(now.before.x[[i]], p)[0].argsort() if j != i][:3]
    rules = {
        "pso": (w, (c1, p[i]), (c2, g)),
        "fdr": (w, (1, p[i]), (1, g), (2, fdr_target(now.before, i))),
        "tvac": (0, (c1, p[i]), (c2, g)),
        "fips": (0.7298, *((4.1 * 0.7298 / 3, p[j]) for j in nearest)),
        "clpso": (w, (c2, g), (c1, None)),
        "explorer": (linear(0.9, 0.4, u), (linear(3, 1.5, u), None)),
    }
    # EPSO applies each particle's inertia itself, before the terms.
    matching = [
        rule
        for rule, (inertia, *terms) in rules.items()
        if now.follows(i, 1, *terms) and np.allclose(now.before.v[i], inertia * last.after.v[i])
    ]
    assert len(matching) == 1
    return matching[0]


@mechanism_of("epso")
def test_particles_draw_one_of_five_rules_with_odds_that_follow_their_success(name):
    budget = 151 * 20  # An odd count avoids u = 1/2, where c1 = c2 and two rules can coincide.
    generations = record(name, budget=budget, objective=sphere, learning_period=10)
    rules = ["pso", "fdr", "tvac", "fips", "clpso"]
    odds, outcomes, log_likelihood_ratio, used = np.ones(5), [], 0, set()

    for t, ((last, _), (now, u)) in enumerate(pairwise(generation_clock(generations, budget)), 2):
        for i in now.particles:
            used.add(rule := epso_rule(last, now, i, u))
            assert (rule == "explorer") == (i < 8 and now.progress <= 0.9)
            if rule in rules:
                log_likelihood_ratio += math.log(odds[rules.index(rule)] / odds.mean())
            if rule == "tvac":
                assert now.after.v[i].all()
            if (abs(now.after.x[i]) <= BOUND).all():
                outcomes.append((rule, now.improved[i]))
        if t % 10 == 0:
            successes = [[won for each, won in outcomes if each == rule] for rule in rules]
            odds, outcomes = np.array([sum(s) / max(1, len(s)) + 0.01 for s in successes]), []

    assert used == {*rules, "explorer"}
    assert log_likelihood_ratio > 20  # The replayed odds explain the draws; equal odds don't.


@mechanism_of("epso")
def test_the_ensembles_explorers_learn_comprehensively_among_themselves(name):
    generations = [now for now in record(name, budget=6000) if now.progress <= 0.9]
    pools, pc = dict.fromkeys(range(8), range(8)), learning_probabilities(20, 0, 0.5)

    assert_comprehensive_learning(generations, stalled_for(6, generations), pools, pc, live=False)


# L-SHADE


def replay_lshade(name, dimension, budget, objective, population):
    """Yield the parents, best first, with their trials and every parent beaten so far."""
    context = make_context(dimension, budget)
    search = batches(name, context, objective, population=population)
    (x, f), beaten = next(search), np.empty((0, dimension))
    for trials, scores in search:
        progress = (context.spent - len(trials)) / budget
        assert len(trials) == math.floor(linear(population, 4, progress) + 0.5)
        survivors = f.argsort(kind="stable")[: len(trials)]
        x, f = x[survivors], f[survivors]
        yield x, trials, beaten
        beaten = np.vstack([beaten, x[scores < f]])
        x, f = np.where((scores <= f)[:, None], trials, x), np.minimum(scores, f)


@mechanism_of("l-shade")
def test_a_trial_steps_toward_an_elite_and_along_a_difference_that_may_use_the_archive(name):
    needs_archive = []
    for x, trials, beaten in replay_lshade(name, 20, 200, sphere, population=12):
        for parent, trial in zip(x, trials, strict=True):
            repaired = np.isclose(abs(2 * trial - parent), BOUND)
            mutated = (trial != parent) & ~repaired
            # The axes are the elite, the added individual, the subtracted one, and the coordinate.
            steps = x[:2, None, None] - parent + x[:, None] - np.vstack([x, beaten])
            ratios = steps[..., mutated] / (trial - parent)[mutated]  # Each should be 1 / F.
            fits = (np.ptp(ratios, axis=-1) < 1e-6) & (ratios[..., 0] > 1 - 1e-6)
            assert fits.any()
            needs_archive.append(not fits[..., : len(x)].any())

    assert np.mean(needs_archive) > 0.2


@mechanism_of("l-shade")
def test_the_crossover_rate_falls_on_a_separable_function_and_rises_on_a_coupled_one(name):
    def late_crossover_rate(objective):
        generations = list(replay_lshade(name, 10, 10_000, objective, population=100))
        return np.mean([np.mean(x != trials) for x, trials, _ in generations[60:100]])

    assert late_crossover_rate(rastrigin) < 0.4  # Without adaptation, both would be 0.55.
    assert late_crossover_rate(lambda x: (x.cumsum(axis=1) ** 2).sum(axis=1)) > 0.7


# CMA-ES


def ellipsoid(x):
    return (x - 7) ** 2 @ np.logspace(0, 6, x.shape[-1])


@mechanism_of("cma-es")
def test_the_distribution_is_updated_as_in_the_tutorial(name):
    n, rng = 10, np.random.default_rng(1)
    # Table 1 of Hansen (2016) gives these for 10 variables and 10 points.
    w = np.array([0.45627, 0.27075, 0.16223, 0.08523, 0.02551])
    w = np.append(w, [-0.08002, -0.22176, -0.34455, -0.45286, -0.54975])
    mu_eff, c_s, c_c, c_1, c_mu, chi = 3.1673, 0.28443, 0.29499, 0.015284, 0.023552, 3.08473
    gaussian, p_s, p_c = (
        SearchDistribution(np.full(n, 7.1), 1.0, 10, False),
        np.zeros(n),
        np.zeros(n),
    )
    for _ in range(15):
        mean, sigma, c = gaussian.mean, gaussian.sigma, gaussian.covariance.copy()
        x = gaussian.sample(rng)
        gaussian.update(ellipsoid(x))

        y, whiten = (x[ellipsoid(x).argsort()] - mean) / sigma, np.linalg.inv(sqrtm(c))
        step = w[:5] @ y[:5]
        p_s = (1 - c_s) * p_s + math.sqrt(c_s * (2 - c_s) * mu_eff) * whiten @ step
        p_c = (1 - c_c) * p_c + math.sqrt(c_c * (2 - c_c) * mu_eff) * step
        active = w * np.where(w < 0, n / ((y @ whiten) ** 2).sum(axis=1), 1)
        c = (1 - c_1 - c_mu * w.sum()) * c + c_1 * np.outer(p_c, p_c) + c_mu * (active * y.T) @ y
        sigma_after = sigma * math.exp(c_s / (1 + c_s) * (np.linalg.norm(p_s) / chi - 1))
        assert np.allclose(gaussian.mean, mean + sigma * step, atol=1e-4)
        assert np.allclose(gaussian.covariance, c, atol=1e-4)
        assert math.isclose(gaussian.sigma, sigma_after, rel_tol=1e-4)


@mechanism_of("cma-es")
def test_a_tilted_valley_is_learnt_unless_only_variances_are(name):
    def least(objective, budget, **options):
        run = batches(name, make_context(8, budget), objective, **options)
        return min(scores.min() for _, scores in run)

    def tilted(x):
        return ellipsoid((x - 7) @ hadamard(8) / math.sqrt(8) + 7)

    assert least(tilted, 4_000) < 1e-8
    assert least(tilted, 4_000, diagonal_above=7) > 1
    assert least(ellipsoid, 2_500, diagonal_above=7) < 1e-8


@mechanism_of("cma-es")
def test_each_restart_doubles_the_population(name):
    run = batches(name, make_context(4, 50_000), rastrigin, restarts=2)

    assert list(dict.fromkeys(len(points) for points, _ in run)) == [8, 16, 32]


@mechanism_of("cma-es")
def test_a_minimum_in_a_corner_is_reached_from_inside_the_box(name):
    run = batches(name, make_context(6, 2_000), lambda x: x @ [1, -1, 2, -2, 3, -3])
    points, scores = map(np.concatenate, zip(*run, strict=True))

    assert np.abs(points).max() <= BOUND
    assert scores.min() < -12 * BOUND + 1e-7


# MOPSO


def two_spheres(x):
    return np.column_stack([sphere(x - 40), sphere(x + 40)])


def pareto_front(*evaluated):
    """Return the distinct non-dominated points of some batches, and their scores."""
    x, f = (np.vstack(each) for each in zip(*evaluated, strict=True))
    f, distinct = np.unique(f, axis=0, return_index=True)
    kept = (f[:, None] <= f).all(axis=2).sum(axis=0) == 1
    return x[distinct][kept], f[kept]


@mechanism_of("mopso")
def test_particles_follow_their_own_best_and_a_non_dominated_leader(name):
    rng = np.random.default_rng(2)  # With random scores, personal bests often stay behind.
    context = make_context(8, 300)
    history = list(batches(name, context, lambda x: rng.random((len(x), 2)), offspring=0))
    (best_x, best_f), weights = history[0], []

    for t in range(1, len(history) - 1):
        (last, _), (x, f), (moved, _) = history[t - 1 : t + 2]
        kept = (best_f <= f).all(axis=1, keepdims=True)
        best_x, best_f = np.where(kept, best_x, x), np.where(kept, best_f, f)
        leaders, _ = pareto_front(*history[: t + 1])
        for i in np.flatnonzero((abs(np.hstack([x, moved])) < BOUND).all(axis=1)):
            pull = moved[i] - x[i] - 0.3 * (x[i] - last[i])
            directions = [np.column_stack([best_x[i] - x[i], each - x[i]]) for each in leaders]
            fits = [(each, np.linalg.lstsq(each, pull)[0]) for each in directions]
            exact = [c for each, c in fits if np.allclose(each @ c, pull, atol=1e-8)]
            assert exact
            if not (best_x[i] == x[i]).all():
                weights.append(exact[0])

    assert len(weights) > 20
    assert np.mean(weights, axis=0) == pytest.approx([0.8, 0.8], abs=0.25)  # Each is U(0, 1.6).


@mechanism_of("mopso")
def test_children_are_mutated_or_crossed_members_of_the_archive(name):
    context = make_context(8, 2000)
    first, (points, _) = batches(name, context, two_spheres, offspring=1000)
    members, _ = pareto_front(first)
    shared = points[20:, None] == members  # The axes are child, member and coordinate.

    mutated = (shared.any(axis=1).sum(axis=1) == 7) & (shared.sum(axis=2).max(axis=1) == 7)
    crossed = shared.any(axis=1).all(axis=1) & ~shared.all(axis=2).any(axis=1)
    stepped = ~shared.any(axis=(1, 2))

    assert mutated.mean() == pytest.approx(0.45, abs=0.08)
    assert (crossed.mean(), stepped.mean()) == pytest.approx((0.2, 0.2), abs=0.08)


@mechanism_of("mopso")
def test_after_a_change_the_old_front_is_moved_on_as_it_moved_before(name):
    def moving(x):
        return two_spheres(x - 10 * (len(history) // 5))

    context, history = make_context(3, 3500), []
    context.changing = True
    for batch in batches(name, context, moving, archive=1000):
        history.append(batch)
    # Batches 5 and 10 are the first to meet a change, so 6 and 11 are the responses.
    (first, _), (second, _) = pareto_front(*history[:5]), pareto_front(*history[6:10])
    predicted = second + second.mean(axis=0) - first.mean(axis=0)

    assert (cdist(first, history[6][0]).min(axis=1) == 0).all()
    assert np.mean(cdist(history[11][0], predicted).min(axis=1) < 1e-9) > 0.2


@mechanism_of("mopso")
def test_the_archive_thins_crowds_and_draws_leaders_from_sparse_parts(name):
    first = np.array([0, 0.3, 0.301, 0.302, 0.31, 0.7, 1])
    archive = Archive(5, 1, 2)

    archive.offer(first[:, None], np.column_stack([first, 1 - first]))
    drawn = archive.x[archive.draw(2000, np.random.default_rng(1)), 0]

    assert {0, 0.31, 0.7, 1} < set(archive.x[:, 0])
    assert np.mean((drawn >= 0.3) & (drawn <= 0.31)) == pytest.approx((2 / 5) ** 2, abs=0.03)
