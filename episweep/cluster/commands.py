"""Each queue's commands, and how to read what they print. docs/clusters.md lists what is assumed.

Sites wrap these commands in greetings, and users' settings filter them. So an answer is known by its form,
jobs are asked after by number, and a job has ended only if the queue has said so.
"""

import contextlib
import os
import re
import shlex
import subprocess
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

_TIMEOUT = 120  # seconds
# These filter a listing or a cancellation, or change how a submission is read or answered.
_UNWANTED = re.compile(r"SQUEUE_.*|SCANCEL_.*|SBATCH_(WAIT|ARRAY_INX)|PBS_DPREFIX|BSUB_(QUIET2?|CHK_RESREQ)")
_TROUBLE = re.compile(r"\berror:|cannot connect|unable to|not responding|is down|timed out", re.IGNORECASE)
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


class Ticket(NamedTuple):
    """A job, as its queue names it."""

    id: str
    cluster: str | None = None

    @property
    def number(self) -> str:
        return re.split(r"\D", self.id)[0]


def environment(without: Collection[str] = ()) -> dict[str, str]:
    return {k: v for k, v in os.environ.items() if k not in without and not _UNWANTED.fullmatch(k)}


def _run(
    words: Sequence[str], without: Collection[str] = (), script: str = "", folder: Path | None = None
) -> tuple[int, str, str]:
    try:
        done = subprocess.run(
            words,
            capture_output=True,
            errors="replace",
            env=environment(without),
            timeout=_TIMEOUT,
            start_new_session=True,
            input=script,
            cwd=folder,
        )
    except FileNotFoundError:
        raise OSError(f"there is no command {words[0]} on this machine") from None
    except subprocess.TimeoutExpired:
        raise OSError(f"{words[0]} did not answer in {_TIMEOUT} s") from None
    return done.returncode, _COLOUR.sub("", done.stdout), _COLOUR.sub("", done.stderr)


def _failure(command: str, status: int, out: str, err: str) -> OSError:
    return OSError(" ".join(f"{out} {err}".split())[-600:] or f"{command} ended with status {status}")


def output(*words: str) -> str:
    """Raises OSError, with the command's own words."""
    status, out, err = _run(words)
    if status:
        raise _failure(words[0], status, out, err)
    return out


@dataclass(frozen=True)
class Commands:
    submitter: str
    answers: tuple[str, ...]  # the forms of its answer, the surest first
    lister: str
    joiner: str  # between the numbers that the lister is given
    over: str  # finds the number of a job that the listing says will never run again
    canceller: str
    by_name: str  # a shell line that cancels jobs whose numbers are not known
    none_left: str = "(?!)"  # an error that only means that the queue knows none of the jobs

    def submit(self, script: str, without: Collection[str], folder: Path) -> Ticket:
        status, out, err = _run([self.submitter], without, script, folder)
        # A wrapper may fail after the job is in, but then a bare number proves nothing.
        for form in self.answers[:1] if status else self.answers:
            for text in (out, err):
                tickets = [Ticket(*match.groups()) for match in re.finditer(form, text, re.MULTILINE)]
                if len(tickets) > 1:  # A greeting may quote an answer.
                    with contextlib.suppress(OSError):
                        tickets = [ticket for ticket in tickets if not self.ended([ticket])] or tickets
                if tickets and not (status and self.ended(tickets[-1:])):
                    return tickets[-1]
        raise _failure(self.submitter, status, out if status else f"it gave no job number: {out}", err)

    def _lines(
        self, command: str, joiner: str, tickets: Collection[Ticket]
    ) -> Iterator[tuple[list[str], list[Ticket]]]:
        for cluster in {ticket.cluster for ticket in tickets}:
            there = [ticket for ticket in tickets if ticket.cluster == cluster]
            name, *words = shlex.split(command.format(joiner.join(ticket.id for ticket in there)))
            yield [name, *[f"--clusters={cluster}"] * bool(cluster), *words], there

    def ended(self, tickets: Collection[Ticket]) -> set[Ticket]:
        """Those that neither wait nor run. Raises OSError if the queue cannot tell."""
        ended = set()
        for words, there in self._lines(self.lister, self.joiner, tickets):
            status, out, err = _run(words)
            text = f"{out}\n{err}"
            over = {match[match.lastindex or 0] for match in re.finditer(self.over, text, re.MULTILINE)}
            unknown = re.search(self.none_left, text, re.MULTILINE)
            rows = text.replace(unknown[0], "") if unknown else text
            live = set(re.findall(r"^\s*(?:job_number:\s*)?(\d+)", rows, re.MULTILINE)) - over
            missing = {ticket.number for ticket in there} - live - over
            if missing and not unknown and (status or _TROUBLE.search(text)):
                raise _failure(words[0], status, out, err)
            ended |= {ticket for ticket in there if ticket.number not in live}
        return ended

    def cancellations(self, tickets: Collection[Ticket]) -> list[list[str]]:
        return [words for words, _ in self._lines(f"{self.canceller} {{}}", " ", tickets)]

    def cancel(self, tickets: Collection[Ticket]) -> set[Ticket]:
        """Returns those that may still be in the queue."""
        left = set()
        for words, there in self._lines(f"{self.canceller} {{}}", " ", tickets):
            try:
                output(*words)
            except OSError:  # Most queues also complain of a job that has just ended.
                left |= set(there)
        with contextlib.suppress(OSError):
            left -= self.ended(left)
        return left


COMMANDS = {
    "slurm": Commands(
        submitter="sbatch",
        answers=(r"Submitted batch job (\d+)(?: on cluster ([\w.-]+))?", r"^(\d+)(?:;([\w.-]+))?\s*$"),
        lister="squeue --noheader --all --states=all '--format=%i %T' --jobs={}",
        joiner=",",
        over=r"^\s*(\d+) (?:BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)",
        none_left="Invalid job id specified",
        canceller="scancel",
        by_name="scancel --name={}",
    ),
    "pbs": Commands(
        submitter="qsub",
        answers=(
            r"^\s*(\d+(?:\[\])?\.[\w.-]*[A-Za-z][\w.@:-]*)\s*$",
            r"^\s*(\d+(?:\[\])?(?:\.[\w.@:-]+)?)\s*$",
        ),
        lister="qstat {}",
        joiner=" ",
        over=r"Unknown Job Id\D*(\d+)|(\d+)\S* Job has finished|^(\d+)\S*(?: +\S+){3} +[CF] ",
        canceller="qdel",
        by_name="qselect -N {} | xargs -r qdel",
    ),
    "sge": Commands(
        submitter="qsub",
        answers=(r"Your job(?:-array)? (\d+)\S* \(.*\) has been submitted", r"^(\d+)(?:\.[\d:-]+)?\s*$"),
        lister="qstat -j {}",
        joiner=",",
        over=r"^job_number:\s*(\d+)(?:\n(?!job_number:).*|[ \t])*?\nerror reason",  # It would wait for ever.
        none_left=r"Following jobs do not exist.*[\s\d,]*",
        canceller="qdel",
        by_name="qdel {}",
    ),
    "lsf": Commands(
        submitter="bsub",
        answers=(r"Job <(\d+)> is submitted",),
        lister="bjobs -noheader -o 'jobid stat' {}",
        joiner=" ",
        over=r"Job <(\d+)> is not found|^\s*(\d+) +(?:DONE|EXIT|ZOMBI)\b",
        none_left="No unfinished job found",
        canceller="bkill",
        by_name="bkill -J {} 0",
    ),
}
