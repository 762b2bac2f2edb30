SELECT
    held.* EXCLUDE (publication),
    bond.* EXCLUDE (date, isin, family, basis, price_change, income, redeemed, publication)
FROM stored.constituents AS held
LEFT JOIN stored.bond_analytics AS bond USING (date, isin, family, basis)
