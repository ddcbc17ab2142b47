"""The `cohort` model: a source city, others that screen its travellers, three ages. See docs/cohort.md."""

AGES = ("youth", "adult", "elderly")
