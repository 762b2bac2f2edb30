apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.price_decisions
name: price_decisions
version: 1.0.0
status: active
description:
  purpose: Each price that was not simply the quote received.
customProperties:
  - {property: owner, value: market}
schema:
  - name: price_decisions
    properties:
      - name: date
        logicalType: date
        physicalType: DATE
        description: The business day.
        required: true
        primaryKey: true
      - name: fixing
        logicalType: string
        physicalType: VARCHAR
        description: 11:00, 16:00 or 17:15 CET.
        required: true
        primaryKey: true
      - name: family
        logicalType: string
        physicalType: VARCHAR
        description: The index family.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The currency and calendar.
        required: true
        primaryKey: true
      - name: quoted_price
        logicalType: number
        physicalType: DOUBLE
        description: The bid received, if any.
      - name: used_price
        logicalType: number
        physicalType: DOUBLE
        description: The bid used.
      - name: decision
        logicalType: string
        physicalType: VARCHAR
        description: held, accepted, suspect, rolled, indicative or overridden.
        required: true
        customProperties: [{property: descriptive, value: true}]
      - name: reason
        logicalType: string
        physicalType: VARCHAR
        description: Why, with the rule-book number.
        required: true
        customProperties: [{property: descriptive, value: true}]
