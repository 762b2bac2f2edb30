-- Prices are per 100 of par, so par x change / value is in percent.
WITH parts AS (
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
