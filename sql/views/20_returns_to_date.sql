SELECT
    date,
    index_id,
    100 * (product(growth) OVER (PARTITION BY index_id, date_trunc('month', date) ORDER BY date) - 1)
        AS month_to_date_pct,
    100 * (product(growth) OVER (PARTITION BY index_id, year(date) ORDER BY date) - 1)
        AS year_to_date_pct
FROM (SELECT date, index_id, 1 + coalesce(return_pct, 0) / 100 AS growth FROM index_levels)
