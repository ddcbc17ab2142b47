"""The asv suite. EPISWEEP_BENCH_DATA names a folder of real flows; otherwise the synthetic ones are used."""
