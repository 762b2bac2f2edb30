apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.thresholds
name: thresholds
version: 1.0.0
status: active
description:
  purpose: >-
    Starting values for price verification, and temporary widenings in turbulent markets.
customProperties:
  - {property: datedBy, value: date}
schema:
  - name: thresholds
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The first day on which the value applies.
        required: true
        primaryKey: true
      - name: kind
        logicalType: string
        physicalType: VARCHAR
        description: spread, for the offer less the bid; or move, for the bid's change.
        required: true
        primaryKey: true
        quality:
          - metric: invalidValues
            mustBe: 0
            arguments:
              validValues: [spread, move]
      - name: value
        logicalType: number
        physicalType: DOUBLE
        description: The threshold, in price points per 100 of par.
        required: true
        logicalTypeOptions: {minimum: 0}
      - name: until
        logicalType: date
        physicalType: DATE
        description: >-
          The last day of a widening. Empty: a starting value, which stands until a later quarter's
          threshold is calculated.
      - name: currency
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The bonds' currency. Empty: all.
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z]{3}$"}
      - name: country
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The country of the sovereign bonds and bills. Empty: all.
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z]{2}$"}
      - name: band
        logicalType: string
        physicalType: VARCHAR
        description: >-
          The years to maturity: 0-1Y, 1-3Y, 3-5Y, 5-7Y, 7-10Y, 10-15Y, 15-30Y, 30-50Y or 50Y+.
          Empty: all.
        primaryKey: true
      - name: covered
        logicalType: boolean
        physicalType: BOOLEAN
        description: >-
          True for covered bonds alone, false for all others. Empty: both.
        primaryKey: true
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: Why, for the quarterly report.
