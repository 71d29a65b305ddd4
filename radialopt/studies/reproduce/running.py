"""`reproduce`: check the arguments, and run each paper's study."""

from collections.abc import Callable
from numbers import Real

from radialopt.cases.errors import InputError
from radialopt.formats.loading import CaseLike, load_case
from radialopt.studies.reproduce import ganguly, hussain, kalesar, kamyab, kumar
from radialopt.studies.reproduce.records import Reproduction
from radialopt.studies.reproduce.study import Study

ON_THEIR_OWN_DATA = {"kumar": kumar.run, "kamyab": kamyab.run, "hussain": hussain.run}
ON_STAND_INS = {"kalesar": kalesar.run, "ganguly": ganguly.run}
PAPERS = (*ON_THEIR_OWN_DATA, *ON_STAND_INS)
DEFAULT_TIME_LIMIT = 180.0


def reproduce(
    paper: str | None = None,
    *,
    case: CaseLike | None = None,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    on_step: Callable[[str], None] | None = None,
) -> Reproduction:
    """Run one paper's experiments, or those of all five, and judge each printed result.

    `case` replaces the synthetic stand-in of kalesar or ganguly. `time_limit` is the seconds that each paper's proofs
    may take together; a proof that does not end gives its bound. Ctrl-C returns the findings so far.
    """
    papers = PAPERS if paper is None else (str(paper).lower(),)
    if papers[0] not in PAPERS:
        raise InputError(f"there is no paper {paper!r}; choose from {', '.join(PAPERS)}")
    if case is not None and papers[0] not in ON_STAND_INS:
        raise InputError(f"a case of your own replaces a stand-in, so name the paper: {' or '.join(ON_STAND_INS)}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise InputError(f"the time limit is a number of seconds, not {time_limit!r}")
    own_case = None if case is None else load_case(case)

    reports, interrupted = [], False
    for name in papers:
        study = Study(name, time_limit, on_step)
        study.notes += own_case.notes if own_case else ()
        try:
            ON_STAND_INS[name](study, own_case) if name in ON_STAND_INS else ON_THEIR_OWN_DATA[name](study)
        except KeyboardInterrupt:
            interrupted = True
        reports.append(study.report())
        if interrupted:
            break
    return Reproduction(papers=tuple(reports), time_limit=time_limit, interrupted=interrupted)
