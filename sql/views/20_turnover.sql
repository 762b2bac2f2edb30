-- Half of the weight bought and sold at each rebalance, which is the share of the index replaced.
WITH days AS (
    SELECT date, index_id, rebalanced FROM stored.index_levels WHERE return_pct IS NOT NULL
),
-- A semi join would not hand a query's filter on index_id to the levels.
moves AS (
    SELECT date, index_id, isin, -weight AS weight
    FROM stored.constituents JOIN days USING (date, index_id)
    WHERE days.rebalanced
    UNION ALL
    SELECT date, index_id, isin, weight
    FROM stored.rebalanced_holdings JOIN days USING (date, index_id)
),
trades AS (SELECT date, index_id, isin, abs(sum(weight)) AS traded FROM moves GROUP BY ALL)
SELECT
    index_id,
    date_trunc('month', date)::DATE AS month,
    count(DISTINCT date) AS rebalances,
    100 * sum(traded) / 2 AS turnover_pct
FROM trades
GROUP BY ALL
