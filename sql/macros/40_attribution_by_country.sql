-- Each country's part in an index's return over a period. The parts sum to that return.
CREATE MACRO attribution_by_country(wanted_index, first_day, last_day) AS TABLE
SELECT country, sum(COLUMNS('(.*_bp)$')) AS '\1'
FROM attribution_by_bond(wanted_index, first_day, last_day)
GROUP BY country
