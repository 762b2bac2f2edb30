apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.constituents
name: constituents
version: 1.0.0
status: active
description:
  purpose: >-
    The holdings that earned each day's return, at its close. On an index's first day, its opening
    portfolio.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: constituents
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
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: The index family.
        required: true
      - name: basis
        logicalType: string
        physicalType: VARCHAR
        description: The basis of the bond's analytics.
        required: true
      - name: par
        logicalType: number
        physicalType: DOUBLE
        description: Par held, in units of the bond's currency.
        required: true
        customProperties: [{property: comparedTo, value: par}]
      - name: market_value
        logicalType: number
        physicalType: DOUBLE
        description: Par at the dirty price, in the index's currency.
        required: true
        customProperties: [{property: comparedTo, value: market_value}]
      - name: weight
        logicalType: number
        physicalType: DOUBLE
        description: The share of the index's market value, as a fraction.
        required: true
      - name: cash
        logicalType: number
        physicalType: DOUBLE
        description: The bond's coupons and redemption held as cash, in the index's currency.
        customProperties: [{property: default, value: 0.0}, {property: comparedTo, value: market_value}]
