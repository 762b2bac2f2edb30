apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.card_buckets
name: card_buckets
version: 1.0.0
status: active
description:
  purpose: >-
    What a CaRD index's optimisation was given and chose, for each country and maturity bucket.
    Means are by market value, at the fixing date's prices and month-end settlement.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: card_buckets
    properties:
      - name: index_id
        logicalType: string
        physicalType: VARCHAR
        description: The index.
        required: true
        primaryKey: true
      - name: effective_date
        logicalType: date
        physicalType: DATE
        description: The first business day of the month that the profile is for.
        required: true
        primaryKey: true
      - name: country
        logicalType: string
        physicalType: VARCHAR
        description: The issuer's country.
        required: true
        primaryKey: true
      - name: bucket
        logicalType: string
        physicalType: VARCHAR
        description: 1-3Y, 3-5Y, 5-7Y, 7-10Y, 10-15Y or 15Y+.
        required: true
        primaryKey: true
      - name: universe_weight
        logicalType: number
        physicalType: DOUBLE
        description: The bucket's share of the index's universe, as a fraction.
        required: true
      - name: modified_duration
        logicalType: number
        physicalType: DOUBLE
        description: Its bonds' mean modified duration.
        required: true
      - name: expected_return_pct
        logicalType: number
        physicalType: DOUBLE
        description: >-
          Their twelve-month expected return, hedged if the index is. Empty only for an unoptimised
          index without that day's forward.
      - name: weight
        logicalType: number
        physicalType: DOUBLE
        description: The bucket's share of the index, as a fraction.
        required: true
      - name: shortfall_pct
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The reduced cost: the bucket needs at least this much more expected return to be held. 0
          where it is held; empty for an unoptimised index.
      - name: bond_count
        logicalType: integer
        physicalType: INTEGER
        description: The universe's bonds in the bucket.
        required: true
      - name: yield_pct
        logicalType: number
        physicalType: DOUBLE
        description: Their mean yield.
        required: true
      - name: roll_down_pct
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The part of the local return that comes from rolling down the curve. Empty where the
          universe feed gives a bond's return.
      - name: local_return_pct
        logicalType: number
        physicalType: DOUBLE
        description: Their twelve-month expected return in their own currency.
        required: true
      - name: curve_error_bp
        logicalType: number
        physicalType: DOUBLE
        description: The root mean square of their yields' distances from the country's curve.
        required: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day with which the row was published.
        required: true
        customProperties: [{property: internal, value: true}]
