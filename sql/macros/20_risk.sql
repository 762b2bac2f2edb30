-- Each index's volatility, over 252 days a year, and its deepest fall within the period.
CREATE MACRO risk(first_day, last_day) AS TABLE
WITH grown AS (
    SELECT
        index_id, date, return_pct,
        product(1 + return_pct / 100) OVER (PARTITION BY index_id ORDER BY date) AS growth
    FROM index_levels
    WHERE date > first_day::DATE AND date <= last_day::DATE AND return_pct IS NOT NULL
),
fallen AS (
    SELECT
        *,
        100 * (growth / greatest(1, max(growth) OVER (PARTITION BY index_id ORDER BY date)) - 1)
            AS drawdown_pct
    FROM grown
)
SELECT
    index_id,
    count(*) AS days,
    stddev_samp(return_pct) * sqrt(252) AS volatility_pct,
    min(drawdown_pct) AS max_drawdown_pct,
    first(date ORDER BY drawdown_pct, date) AS trough_date
FROM fallen
GROUP BY index_id
