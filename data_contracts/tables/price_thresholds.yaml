apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.price_thresholds
name: price_thresholds
version: 1.0.0
status: active
description:
  purpose: >-
    Each quarter's calculated thresholds for price verification. Starting values and widenings are
    in the thresholds feed.
customProperties:
  - {property: owner, value: market}
schema:
  - name: price_thresholds
    properties:
      - name: effective_date
        logicalType: date
        physicalType: DATE
        description: The quarter's first business day.
        required: true
        primaryKey: true
      - name: kind
        logicalType: string
        physicalType: VARCHAR
        description: spread or move.
        required: true
        primaryKey: true
      - name: currency
        logicalType: string
        physicalType: VARCHAR
        description: The bonds' currency.
        required: true
      - name: country
        logicalType: string
        physicalType: VARCHAR
        description: Empty for a move threshold, and for covered bonds.
      - name: band
        logicalType: string
        physicalType: VARCHAR
        description: The years to maturity, such as 1-3Y. Empty for a move threshold.
      - name: covered
        logicalType: boolean
        physicalType: BOOLEAN
        description: For covered bonds, or for sovereign bonds and bills.
        required: true
      - name: value
        logicalType: number
        physicalType: DOUBLE
        description: The threshold, in price points per 100 of par.
        required: true
      - name: observations
        logicalType: integer
        physicalType: INTEGER
        description: >-
          The spreads or moves in its sample. 0 for a band that took its neighbours' mean for want
          of any.
        required: true
        customProperties: [{property: descriptive, value: true}]
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The currency and calendar.
        required: true
        primaryKey: true
      - name: scope
        logicalType: string
        physicalType: VARCHAR
        description: Covered, country and band together, as a key with no empty part.
        required: true
        primaryKey: true
        customProperties: [{property: internal, value: true}]
      - name: date
        logicalType: date
        physicalType: DATE
        description: The effective date.
        required: true
        customProperties: [{property: internal, value: true}]
