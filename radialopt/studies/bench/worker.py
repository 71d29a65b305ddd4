"""The process in which runs take place. Jobs come pickled on standard input, and outcomes leave as lines of JSON."""

import faulthandler
import os
import pickle
import random
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from radialopt.cases.errors import InputError
from radialopt.heuristics.custom import Ledger, Problem, Search, run_custom
from radialopt.heuristics.registry import HEURISTICS, LATE_ANSWER, ending_words, run_heuristic
from radialopt.restoration import restore
from radialopt.solving import pareto, solve
from radialopt.studies.bench import fronts, processes
from radialopt.studies.bench.crew import LEFT_PROCESSES, STARTED, Job
from radialopt.studies.bench.methods import unpacked
from radialopt.studies.bench.records import Outcome
from radialopt.studies.bench.references import code_version
from radialopt.studies.references import is_restoration
from radialopt.validation.accounts import COUNTING_PROCESS, Account, charged_to
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.network import Network
from radialopt.validation.result import Result
from radialopt.validation.sequences.timeline import network_of

_WARM_UP_BUDGET, _WARM_UP_SECONDS = 2000, 2.0
_warm: set[str] = set()


def serve() -> None:
    # What a heuristic reads or prints must not mix with the messages.
    jobs, answers = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    faulthandler.enable()
    processes.adopt_orphans()
    os.environ[COUNTING_PROCESS] = str(os.getpid())

    def send(line: bytes) -> None:
        answers.write(line)
        answers.flush()

    with suppress(EOFError, BrokenPipeError):  # the campaign is gone
        while True:
            case, job = pickle.load(jobs)
            outcome = _outcome(case, pickle.loads(job), partial(send, STARTED))
            send(LEFT_PROCESSES * processes.has_children() + outcome.model_dump_json().encode() + b"\n")
    os._exit(0)  # without waiting for threads that a run has left


@lru_cache(maxsize=2)
def _network(case: bytes) -> Network:
    return network_of(pickle.loads(case))


def _outcome(case: bytes, job: Job, on_start: Callable[[], None]) -> Outcome:
    if job.version != code_version():
        return Outcome(status="error", error=f"the worker has radialopt {code_version()}, not {job.version}")
    started = time.perf_counter()
    try:
        network, options = _network(case), pickle.loads(job.method.options)
        _warm_up(network, job, options)
        on_start()
        started = time.perf_counter()
        if not job.method.is_own:
            return _run_ours(network, job, options)
        with ExitStack() as stack:
            with charged_to(Account(loading := Evaluator(network, job.budget))):
                function = stack.enter_context(unpacked(job.method))
            random.seed(job.seed)
            np.random.seed(job.seed % 2**32)
            return _run_own(network, job, function, options, loading.evaluations)
    except BaseException as error:
        if isinstance(error, InputError) and not job.method.is_own:
            return Outcome(status="unfit", message=str(error))
        return Outcome(status="error", error=_account(error), seconds=time.perf_counter() - started)


def _warm_up(network: Network, job: Job, options: dict[str, Any]) -> None:
    """Load the compiled kernels, so that a worker's first run is timed like the others."""
    name = job.method.name if job.method.name in HEURISTICS and not job.method.is_own else ""
    if name in _warm:
        return
    with suppress(InputError):
        problem = Problem(Evaluator(network), 0)
        problem.evaluate(np.zeros(problem.size))
        if name:
            budget = min(job.budget, _WARM_UP_BUDGET)
            run_heuristic(network, name, budget=budget, time_limit=_WARM_UP_SECONDS, options=options)
        _warm.add(name)


def _run_ours(network: Network, job: Job, options: dict[str, Any]) -> Outcome:
    name = job.method.name
    if name == "dp" and job.points:
        archive = fronts.Archive(network, job.budget, job.time_limit)
        fronts.sweep_dp(archive, job.points, options)
        return archive.outcome()
    if name in HEURISTICS:
        return _run_search(network, job, partial(run_heuristic, method=name, options=options))
    settings: dict[str, Any] = {"time_limit": job.time_limit, "seed": job.seed, "options": options}
    if not job.points:
        prove = restore if is_restoration(network.case) else solve
        return _of_proof(prove(network.case, method=name, **settings), job.time_limit)
    front = pareto(network.case, name, points=job.points, **settings)
    plans = tuple(each.plan for each in front.front if each.plan)
    is_late = job.time_limit is not None and front.seconds > job.time_limit
    return Outcome(
        status="feasible" if plans else "no_plan",
        message=front.message,
        seconds=front.seconds,
        ended_on="time_limit" if is_late else None,
        plans=plans,
    )


def _run_own(network: Network, job: Job, function: Search, options: dict[str, Any], spent: int) -> Outcome:
    """`spent` counts the load flows that its file has asked for while it was loaded."""
    ledger = Ledger()
    if job.points and fronts.seeks_whole_front(function):
        archive = fronts.Archive(network, job.budget, job.time_limit)
        archive.counter.charge(spent)
        fronts.search_whole_front(archive, function, job.seed, options, ledger)
        outcome = archive.outcome()
    else:
        outcome = _run_search(
            network, job, partial(run_custom, function=function, options=options, ledger=ledger), spent
        )
    return outcome.model_copy(update={"trace": tuple(ledger.trace)})


def _run_search(network: Network, job: Job, search: Callable[..., Result], spent: int = 0) -> Outcome:
    def run(aimed: Network, **limits: Any) -> Result:
        if (result := search(aimed, **limits)).interrupted:
            raise KeyboardInterrupt  # a run that was cut short is not saved as a whole one
        return result

    if not job.points:
        limits = {"budget": job.budget, "time_limit": job.time_limit, "cutoff": fronts.cutoff_after(job.time_limit)}
        return _of_result(run(network, seed=job.seed, **limits, **({"spent": spent} if spent else {})))
    archive = fronts.Archive(network, job.budget, job.time_limit)
    archive.counter.charge(spent)
    fronts.sweep_weights(archive, job.points, job.seed, run)
    return archive.outcome()


def _of_result(result: Result) -> Outcome:
    return Outcome(
        status="feasible" if result._answer else "no_plan",
        message=result.message,
        ended_on=result.ended_on,
        uses_estimates=result.uses_estimates,
        evaluations=result.evaluations,
        seconds=result.seconds,
        plans=(result._answer,) if result._answer else (),
        history=tuple(
            (at.evaluations, at.seconds, result.sign * at.objective)
            for at in result.history
            if at.objective is not None
        ),
    )


def _of_proof(result: Result, time_limit: float | None) -> Outcome:
    """An exact method cannot always stop on time. Its history tells what it had at the limit."""
    outcome = _of_result(result)
    if time_limit is None or result.seconds <= time_limit:
        return outcome
    history = tuple(step for step in outcome.history if step[1] <= time_limit)
    update: dict[str, Any] = {"ended_on": "time_limit", "history": history}
    had = min((step[2] for step in history), default=None)
    if result._answer and (had is None or any(step[2] < had for step in outcome.history)):
        words = ending_words("time_limit", None, time_limit, had is not None)
        update |= {"status": "no_plan" if had is None else "feasible", "message": f"{words}; {LATE_ANSWER}"}
        update |= {"plans": (), "objective_at_limit": had}
    return outcome.model_copy(update=update)


def _account(error: BaseException) -> str:
    """The error, and the last line of the user's code, or else of any code, that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (str(Path(__file__).parents[2]), "site-packages", str(Path(os.__file__).parent))
    own = [each for each in frames if not any(part in each.filename for part in libraries)]
    text = traceback.format_exception_only(error)[-1].strip().removeprefix(f"{type(error).__module__}.")[:2000]
    if own or not isinstance(error, InputError):  # the line at which we refuse an answer would only mislead
        frame = (own or frames)[-1]
        text += f" ({Path(frame.filename).name}, line {frame.lineno})"
    return text.encode("utf-8", "backslashreplace").decode()


if __name__ == "__main__":
    sys.stdout = sys.stderr
    serve()
