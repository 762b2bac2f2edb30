apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.index_analytics
name: index_analytics
version: 1.0.0
status: active
description:
  purpose: >-
    Each index's totals and averages at the close. Each family's page says how it weights them.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: index_analytics
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day.
        required: true
        primaryKey: true
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: bond_count
        logicalType: integer
        physicalType: INTEGER
        description: The bonds held.
        required: true
      - name: notional
        logicalType: number
        physicalType: DOUBLE
        description: Par held, in units of currency.
        required: true
      - name: market_value
        logicalType: number
        physicalType: DOUBLE
        description: The bonds at their dirty prices, in units of currency, without cash.
        required: true
      - name: cash
        logicalType: number
        physicalType: DOUBLE
        description: Coupons and redemptions held as cash at the close.
        required: true
      - name: coupon_pct
        logicalType: number
        physicalType: DOUBLE
        description: The average coupon.
      - name: yield_pct
        logicalType: number
        physicalType: DOUBLE
        description: The average yield.
      - name: years_to_maturity
        logicalType: number
        physicalType: DOUBLE
        description: The average life.
      - name: macaulay_duration
        logicalType: number
        physicalType: DOUBLE
        description: The average Macaulay duration, in years.
      - name: modified_duration
        logicalType: number
        physicalType: DOUBLE
        description: The average modified duration.
      - name: convexity
        logicalType: number
        physicalType: DOUBLE
        description: The average convexity.
      - name: dv01
        logicalType: number
        physicalType: DOUBLE
        description: The bonds' DV01 per 100 of par, averaged by market value.
      - name: stale_weight
        logicalType: number
        physicalType: DOUBLE
        description: The weight of bonds whose closing price is not that fixing's own quote.
