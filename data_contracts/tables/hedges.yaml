apiVersion: v3.1.0
kind: DataContract
id: closemark.tables.hedges
name: hedges
version: 1.0.0
status: active
description:
  purpose: The one-month forward sale of each foreign currency that a hedged index holds.
customProperties:
  - {property: owner, value: index_id}
schema:
  - name: hedges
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
      - name: currency
        logicalType: string
        physicalType: VARCHAR
        description: The currency sold.
        required: true
        primaryKey: true
      - name: face_value
        logicalType: number
        physicalType: DOUBLE
        description: >-
          The amount sold, in that currency: its bonds' month-end value at unchanged yields, with
          the month's cash.
        required: true
      - name: spot
        logicalType: number
        physicalType: DOUBLE
        description: The opening spot, in the index's currency per unit of that one.
        required: true
      - name: forward
        logicalType: number
        physicalType: DOUBLE
        description: The forward rate, quoted like the spot.
        required: true
      - name: date
        logicalType: date
        physicalType: DATE
        description: The close at which the hedge was struck.
        required: true
