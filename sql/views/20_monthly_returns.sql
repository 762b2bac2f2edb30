-- Daily returns are chained, not levels divided, so that a reverse split is no gain.
SELECT
    index_id,
    date_trunc('month', date)::DATE AS month,
    max(date) AS last_date,
    100 * (product(1 + return_pct / 100) - 1) AS return_pct
FROM index_levels
WHERE return_pct IS NOT NULL
GROUP BY index_id, month
