WITH trades AS (
    SELECT
        index_id, date, effective_date, state,
        count(*) FILTER (par <> 0) AS bond_count,
        count(*) FILTER (par = par_change) AS additions,
        count(*) FILTER (par = 0) AS removals,
        100 * sum(abs(weight_change)) / 2 AS turnover_pct,
        weighted_avg(modified_duration, weight) AS modified_duration
    FROM next_profile
    GROUP BY ALL
),
held AS (
    SELECT index_id, date, weighted_avg(modified_duration, weight) AS modified_duration
    FROM constituents
    SEMI JOIN trades USING (index_id, date)
    GROUP BY ALL
)
SELECT trades.*, trades.modified_duration - held.modified_duration AS duration_change
FROM trades
LEFT JOIN held USING (index_id, date)
