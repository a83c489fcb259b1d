"""When telemetry is stale by default. The daemon, the console and the offline loop all go by this."""

STALE_PERIODS = 3
LEAST_MAX_AGE_S = 3.0


def default_max_age_s(period_s: float) -> float:
    return max(STALE_PERIODS * period_s, LEAST_MAX_AGE_S)
