"""Search algorithms. Each is a generator that knows a box and a budget, and no problem."""

from typing import TYPE_CHECKING

from psoapps.core.registry import Listing, Registry

if TYPE_CHECKING:
    from psoapps.core.search import Algorithm

ALGORITHMS: "Registry[Algorithm]" = Registry(
    "algorithm",
    {
        "spadepso": Listing(
            "Swarm led by a 'surprisingly popular' vote among neighbours (Wu et al. 2023)",
            "psoapps.algorithms.spadepso:SPADEPSO",
        ),
        "spa-catlepso": Listing(
            "SpadePSO's forerunner, whose neighbours are lasting links (Cui et al. 2019)",
            "psoapps.algorithms.spa_catlepso:SPA_CATLEPSO",
        ),
        "chclpso-abs": Listing(
            "Layers of a scout and a follower that share a best and a guide (Zhang et al.)",
            "psoapps.algorithms.abs:CHCLPSO_ABS",
        ),
        "chppso-abs": Listing(
            "The same layers, each guided by its own best (Zhang et al.)",
            "psoapps.algorithms.abs:CHPPSO_ABS",
        ),
        "dcpso-abs": Listing(
            "The same method as chclpso-abs, under its second published name",
            "psoapps.algorithms.abs:DCPSO_ABS",
        ),
        "clpso-opr": Listing(
            "Comprehensive learning with crossover into the best (Chen, Tang and Yang 2024)",
            "psoapps.algorithms.clpso_opr:CLPSO_OPR",
        ),
        "hpso": Listing(
            "Particles, groups and swarm as three levels (Roshanzamir et al. 2017)",
            "psoapps.algorithms.holonic:HPSO",
        ),
        "ahpso": Listing(
            "hpso that changes phase by its progress, and ends itself (Li et al. 2019)",
            "psoapps.algorithms.holonic:AHPSO",
        ),
        "hclpso": Listing(
            "Explorers and exploiters with comprehensive learning (Lynn and Suganthan 2015)",
            "psoapps.algorithms.baselines.hclpso:HCLPSO",
        ),
        "pso": Listing(
            "Global-best swarm with a falling inertia weight (Shi and Eberhart 1998)",
            "psoapps.algorithms.baselines.pso:PSO",
        ),
        "constriction": Listing(
            "Global-best swarm with a constriction factor (Clerc and Kennedy 2002)",
            "psoapps.algorithms.baselines.pso:CONSTRICTION",
        ),
        "cognitive-only": Listing(
            "A control: particles that never share what they find (Kennedy 1997)",
            "psoapps.algorithms.baselines.pso:COGNITIVE_ONLY",
        ),
        "ring": Listing(
            "Constricted swarm in which each particle sees two neighbours",
            "psoapps.algorithms.baselines.ring:RING",
        ),
        "fips": Listing(
            "Fully informed swarm on a ring (Mendes, Kennedy and Neves 2004)",
            "psoapps.algorithms.baselines.ring:FIPS",
        ),
        "fdr": Listing(
            "Swarm also drawn to near and fitter neighbours (Peram et al. 2003)",
            "psoapps.algorithms.baselines.fdr:FDR",
        ),
        "awpso": Listing(
            "Swarm whose acceleration coefficients grow with distance (Liu et al. 2021)",
            "psoapps.algorithms.baselines.awpso:AWPSO",
        ),
        "clpso": Listing(
            "Each coordinate learns from a different particle (Liang et al. 2006)",
            "psoapps.algorithms.baselines.clpso:CLPSO",
        ),
        "olpso": Listing(
            "Exemplars built by orthogonal experiments (Zhan et al. 2011)",
            "psoapps.algorithms.baselines.olpso:OLPSO",
        ),
        "gl-pso": Listing(
            "Exemplars bred by a genetic algorithm (Gong et al. 2016)",
            "psoapps.algorithms.baselines.glpso:GL_PSO",
        ),
        "tslpso": Listing(
            "Two sub-swarms, one learning a coordinate at a time (Xu et al. 2019)",
            "psoapps.algorithms.baselines.tslpso:TSLPSO",
        ),
        "hpso-tvac": Listing(
            "No inertia, with restarts of stopped coordinates (Ratnaweera et al. 2004)",
            "psoapps.algorithms.baselines.tvac:HPSO_TVAC",
        ),
        "epso": Listing(
            "An ensemble of five swarm rules (Lynn and Suganthan 2017)",
            "psoapps.algorithms.baselines.epso:EPSO",
        ),
        "mopso": Listing(
            "Swarm for several objectives, fixed or changing, led by an archive",
            "psoapps.algorithms.mopso:MOPSO",
        ),
        "l-shade": Listing(
            "Self-adapting differential evolution, not a swarm (Tanabe and Fukunaga 2014)",
            "psoapps.algorithms.baselines.lshade:LSHADE",
        ),
        "cma-es": Listing(
            "Evolution strategy that learns a valley's shape, with restarts (Hansen 2016)",
            "psoapps.algorithms.baselines.cmaes:CMA_ES",
        ),
    },
)


def for_one_objective() -> list[str]:
    """Return the names of the algorithms that take a single objective. This imports them all."""
    return [name for name in ALGORITHMS.entries if not ALGORITHMS.load(name).several_objectives]
