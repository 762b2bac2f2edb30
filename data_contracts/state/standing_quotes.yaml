apiVersion: v3.1.0
kind: DataContract
id: closemark.state.standing_quotes
name: standing_quotes
version: 1.0.0
status: active
description:
  purpose: >-
    The quotes that verification remembers of each bond. They are its last good price, the one
    before if that is suspect, and its latest quote if that is held.
customProperties:
  - {property: owner, value: market}
schema:
  - name: standing_quotes
    properties:
      - name: market
        logicalType: string
        physicalType: VARCHAR
        description: The market.
        required: true
        primaryKey: true
      - name: isin
        logicalType: string
        physicalType: VARCHAR
        description: The bond.
        required: true
        primaryKey: true
      - name: quoted_on
        logicalType: date
        physicalType: DATE
        description: The day of the quote.
        required: true
        primaryKey: true
      - name: fixing
        logicalType: string
        physicalType: VARCHAR
        description: Its time of day.
        required: true
        primaryKey: true
      - name: bid
        logicalType: number
        physicalType: DOUBLE
        description: Per 100 of par.
        required: true
      - name: offer
        logicalType: number
        physicalType: DOUBLE
        description: Per 100 of par.
        required: true
      - name: ruling
        logicalType: integer
        physicalType: TINYINT
        description: What was done with it, as a number of `pricing.last_good.Ruling`.
        required: true
