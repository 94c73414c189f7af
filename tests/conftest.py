from hypothesis import HealthCheck, settings

# The first example of a test may compile a kernel, so no deadline can hold.
settings.register_profile(
    "quick",
    max_examples=40,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
