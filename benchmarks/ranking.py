"""Ranks every algorithm, as published and refined, with `auto`.

    python benchmarks/ranking.py engineering|cec2017 FOLDER [WORKERS]
    python benchmarks/ranking.py duel|tuning FOLDER [WORKERS]

`duel` is `auto` and the leaders on CEC2017, with enough runs for tests. `tuning` is the same on
CEC2014, the only suite that `auto` is tuned on. Each is a study, which resumes from its folder.
"""

import sys

import psoapps
from psoapps.algorithms import for_one_objective
from psoapps.problems import ENGINEERING

# dcpso-abs is chclpso-abs.
NAMES = [name for name in for_one_objective() if name != "dcpso-abs"]
EVERYONE = ["auto", *NAMES, *({"name": n, "refine": True, "label": f"{n}+"} for n in NAMES)]
LEADERS = ["auto", "l-shade", "spadepso", "chclpso-abs", "hclpso", "epso"]
SUITE = {"evals": 100_000, "target_error": 1e-8}
STUDIES = {
    "engineering": {
        "problems": list(ENGINEERING),
        "algorithms": EVERYONE,
        "evals": 50_000,
        "runs": 3,
    },
    "cec2017": {"problems": ["cec2017"], "algorithms": EVERYONE, "runs": 5, **SUITE},
    "duel": {"problems": ["cec2017"], "algorithms": LEADERS, "runs": 25, **SUITE},
    "tuning": {"problems": ["cec2014"], "algorithms": LEADERS[:2], "runs": 15, **SUITE},
}

if __name__ == "__main__":
    name, folder, *workers = sys.argv[1:]
    result = psoapps.study(STUDIES[name], out=folder, resume=True, workers=int(*workers or [2]))
    for row in result.ranks:
        solved = [r["success_rate"] for r in result.summary if r["algorithm"] == row["algorithm"]]
        print(
            f"{row['mean_rank']:5.1f} {row['algorithm']:16} solves "
            f"{sum(solved) / len(solved):4.0%}; against auto "
            f"{row['wins']}/{row['ties']}/{row['losses']}, p {row['signed_rank_p']:.2g}"
        )
