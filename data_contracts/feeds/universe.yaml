apiVersion: v3.1.0
kind: DataContract
id: closemark.feeds.universe
name: universe
version: 1.0.0
status: active
description:
  purpose: >-
    The constituents of CaRD's base universe, as licensed. For a month that has any, they replace
    those derived from the markets feed.
customProperties:
  - {property: datedBy, value: month}
  - {property: reachDays, value: 31}
schema:
  - name: universe
    properties:
      - name: month
        logicalType: date
        physicalType: DATE
        description: The month in which the bond is held, as 2024-05.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond's identifier, in capitals.
        required: true
        primaryKey: true
        logicalTypeOptions: {pattern: "^[A-Z0-9][A-Z0-9._-]*$"}
      - name: par
        logicalType: number
        physicalType: DOUBLE
        description: >-
          Par in the universe, in units of the bond's currency. Empty: from the amounts feed.
        logicalTypeOptions: {exclusiveMinimum: 0}
      - name: carry_pct
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The bond's twelve-month expected return in its own currency, in place of the calculated
          one.
        logicalTypeOptions: {exclusiveMinimum: -100}
