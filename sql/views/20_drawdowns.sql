WITH grown AS (
    SELECT
        date,
        index_id,
        product(1 + coalesce(return_pct, 0) / 100) OVER (PARTITION BY index_id ORDER BY date)
            AS growth
    FROM index_levels
)
SELECT
    date,
    index_id,
    growth,
    100 * (growth / max(growth) OVER (PARTITION BY index_id ORDER BY date) - 1) AS drawdown_pct
FROM grown
