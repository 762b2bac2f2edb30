SELECT
    index_id,
    year(date) AS year,
    max(date) AS last_date,
    100 * (product(1 + return_pct / 100) - 1) AS return_pct
FROM index_levels
WHERE return_pct IS NOT NULL
GROUP BY index_id, year
