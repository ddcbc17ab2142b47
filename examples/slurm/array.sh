#!/bin/sh
# Run a sweep as a Slurm job array, and merge it when every shard is done:
#
#     sh array.sh SHARDS FILE SPEC [options of episweep run]
#
# If a shard is lost, run the same line again: finished blocks are kept.
# SBATCH_PARTITION, SBATCH_ACCOUNT and SBATCH_TIMELIMIT in the environment apply as usual.
set -eu
shards=$1 out=$2
shift 2

# Then, even if no shard ever starts, the merge will not take an earlier sweep's blocks for this one's.
rm -f -- "$out.pieces/asked"

# Submit the script on standard input, and print its number, whatever else the site's sbatch says.
submit() {
    sbatch "$@" | sed -n 's/.*Submitted batch job \([0-9]*\).*/\1/p' | tail -n 1 | grep .
}

array=$(submit --job-name=episweep --array="1-$shards" --cpus-per-task="${CORES:-1}" \
    --mem-per-cpu=1G /dev/stdin "$shards" -o "$out" "$@" <<'JOB'
#!/bin/sh
shards=$1
shift
exec episweep run --shard "$SLURM_ARRAY_TASK_ID/$shards" "$@"
JOB
)

# After a lost shard the merge still runs, and its log names the shards that are missing.
merge=$(submit --job-name=episweep-merge --dependency="afterany:$array" --mem=2G /dev/stdin "$out" <<'JOB'
#!/bin/sh
exec episweep merge -- "$1"
JOB
)
echo "array $array, merge $merge"
