-- A split's notice stays as it was published. Once it is applied or cancelled, that row is shown.
SELECT * EXCLUDE (publication)
FROM stored.short_events
QUALIFY date = max(date) OVER (PARTITION BY index_id, triggered_on, kind)
