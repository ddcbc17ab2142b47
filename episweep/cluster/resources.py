"""What it takes, beyond dask-jobqueue's script, for a queue to grant what the cluster file asks."""

import math
import re
from collections.abc import Sequence

from episweep.cluster.commands import output
from episweep.printing import log

_SGE_MEMORY = ("m_mem_free", "h_rss", "mem_free", "mem", "h_vmem", "h_data", "virtual_free")
_SBATCH_VARIABLES = {
    "A": "ACCOUNT",
    "C": "CONSTRAINT",
    "G": "GPUS",
    "J": "JOB_NAME",
    "M": "CLUSTERS",
    "p": "PARTITION",
    "q": "QOS",
    "t": "TIMELIMIT",
    "time": "TIMELIMIT",
    "cluster": "CLUSTERS",
    "mem": "MEM_PER_NODE MEM_PER_CPU MEM_PER_GPU",
}


def overriding(script: str) -> set[str]:
    """The environment variables that sbatch would obey in place of this script's directives."""
    header = " ".join(re.findall(r"^#SBATCH( .*)", script, re.MULTILINE))
    options = [long or short for long, short in re.findall(r"\s-(?:-([\w-]+)|(\w))", header)]
    names = " ".join(_SBATCH_VARIABLES.get(option, option.upper().replace("-", "_")) for option in options)
    variables = {f"SBATCH_{name}" for name in names.split()}
    return variables | {"SLURM_CLUSTERS"} if "CLUSTERS" in names else variables


def _sge_cores(cores: int, queue: str | None) -> list[str]:
    """Each site names its own parallel environments. Ours must keep a job on one machine."""
    mend = f'Add your site\'s parallel environment for one machine: directives = ["-pe NAME {cores}"].'
    try:
        names = re.findall(r"^(\S+)$", output("qconf", "-spl"), re.MULTILINE)
    except OSError as error:
        log.warning(f"cores: asked for as -pe smp, a guess ({error}). {mend}")
        return [f"-pe smp {cores}"]
    offered = _qconf("-sq", queue.split("@")[0]) if queue else ""
    of_queue = re.split(r"[\s,=\[\]]+", offered)
    for name in sorted(names, key=lambda name: (name not in of_queue, name != "smp")):
        if re.search(r"^allocation_rule\s+\$pe_slots", _qconf("-sp", name), re.MULTILINE):
            return [f"-pe {name} {cores}"]
    log.warning(f"cores: not asked for, since qconf shows no way, so {cores} threads share one slot. {mend}")
    return []


def _qconf(*words: str) -> str:
    try:
        return output("qconf", *words)
    except OSError:
        return ""


def _sge_memory(size: int, slots: int) -> str:
    """A site hands out memory by whichever resource it has made consumable, most often by the slot."""
    rows = [line.split() for line in _qconf("-sc").splitlines()]
    consumable = {row[0]: row[5] for row in rows if len(row) > 5 and row[0] in _SGE_MEMORY and row[4] != "NO"}
    name = next((name for name in _SGE_MEMORY if consumable.get(name, "NO") != "NO"), "mem_free")
    if name not in consumable:
        log.warning(
            "memory: asked for as mem_free for each slot, a guess, since qconf does not list it. If your site "
            'has another name, add it: directives = ["-l h_vmem=SIZE"].'
        )
    shares = slots if consumable.get(name, "YES") == "YES" else 1
    return f"-l {name}={math.ceil(size / shares / 2**20)}M"


def for_sge(cores: int, memory: int, queue: str | None, given: Sequence[str]) -> list[str]:
    """Directives for the cores and memory, unless those `given` already ask."""
    text, added = " ".join(given), []
    if slots := re.search(r"(?<!\S)-pe\s+\S+\s+(\S+)", text):
        if slots[1] != str(cores):
            log.warning(f"cores: it is {cores}, but directives has {slots[0]}. Make them agree.")
    elif cores > 1:
        added = _sge_cores(cores, queue)
    if not re.search(r"[\s,]\w*(mem|rss|h_data|virtual_free|vf|ram)\w*=", text):
        added.append(_sge_memory(memory, cores if slots or added else 1))
    return added
