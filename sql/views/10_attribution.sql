-- Prices are per 100 of par, so par x change / value is in percent.
WITH sessions AS (
    -- A later session's terms count for as much as the index then stood at, against its opening.
    SELECT
        date, index_id, leveraged_return_pct, rebalancing_cost_pct,
        interest_income_pct - borrowing_cost_pct AS carry_pct,
        100 * level_start::DOUBLE
            / first(level_start::DOUBLE) OVER (PARTITION BY date, index_id ORDER BY session) AS scale
    FROM stored.short_sessions
),
parts AS (
    SELECT
        date, index_id, isin,
        100 * held.par * bond.price_change / day.opening_value AS price_bp,
        100 * held.par * bond.income / day.opening_value AS income_bp,
        0.0 AS currency_bp,
        0.0 AS hedge_bp,
        0.0 AS cost_bp
    FROM stored.constituents AS held
    JOIN stored.index_levels AS day USING (date, index_id)
    JOIN stored.bond_analytics AS bond USING (date, isin, family, basis)
    WHERE day.opening_value IS NOT NULL
    UNION ALL BY NAME
    SELECT * EXCLUDE (publication) FROM stored.contributions
    UNION ALL BY NAME
    -- A short index holds no bonds, so it has one row a day, with no isin. It cannot lose more
    -- than all.
    SELECT
        date, index_id,
        sum(scale * greatest(leveraged_return_pct, rebalancing_cost_pct - carry_pct - 100))
            AS price_bp,
        sum(scale * carry_pct) AS income_bp,
        100 * coalesce(any_value(day.return_pct - day.local_return_pct), 0) AS currency_bp,
        0.0 AS hedge_bp,
        -sum(scale * rebalancing_cost_pct) AS cost_bp
    FROM sessions
    JOIN stored.index_levels AS day USING (date, index_id)
    GROUP BY date, index_id
)
SELECT
    date, index_id, isin,
    sum(price_bp) AS price_bp,
    sum(income_bp) AS income_bp,
    sum(currency_bp) AS currency_bp,
    sum(hedge_bp) AS hedge_bp,
    sum(cost_bp) AS cost_bp
FROM parts
GROUP BY date, index_id, isin
