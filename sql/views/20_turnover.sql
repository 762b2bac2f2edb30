-- Half of the weight bought and sold at each rebalance, which is the share of the index replaced.
WITH moves AS (
    SELECT date, index_id, isin, -weight AS weight
    FROM stored.constituents
    SEMI JOIN (FROM stored.index_levels WHERE rebalanced) USING (date, index_id)
    UNION ALL
    SELECT date, index_id, isin, weight FROM stored.rebalanced_holdings
),
trades AS (SELECT date, index_id, isin, abs(sum(weight)) AS traded FROM moves GROUP BY ALL)
SELECT
    index_id,
    date_trunc('month', date)::DATE AS month,
    count(DISTINCT date) AS rebalances,
    100 * sum(traded) / 2 AS turnover_pct
FROM trades
SEMI JOIN (FROM stored.index_levels WHERE return_pct IS NOT NULL) USING (date, index_id)
GROUP BY ALL
