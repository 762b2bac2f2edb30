SELECT
    held.index_id,
    held.date,
    flow.pay_date,
    held.isin,
    held.name,
    flow.currency,
    held.par * flow.coupon / 100 AS coupon,
    held.par * flow.principal / 100 AS principal
FROM constituents_open AS held
JOIN indexes ON indexes.index_id = held.index_id AND indexes.last_date = held.date
JOIN stored.bond_cash_flows AS flow
    ON (flow.date, flow.family, flow.basis, flow.isin) = (held.date, held.family, held.basis, held.isin)
