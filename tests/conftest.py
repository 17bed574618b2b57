from hypothesis import HealthCheck, settings

# Seeded, so that a run can be repeated; no deadline, since the first call compiles.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
